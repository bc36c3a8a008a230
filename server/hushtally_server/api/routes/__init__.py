"""The routes. One without a rule of `access` is public, and a test holds the list of those."""

from hushtally_server.api.routes import (
    analyses,
    candidates,
    collections,
    devices,
    health,
    records,
    tokens,
)

ROUTERS = [
    module.router
    for module in (devices, collections, candidates, analyses, records, tokens, health)
]
