"""A questionnaire with every kind of feature, and users whose true answers are known."""

import pandas as pd

SPEC = {
    "name": "survey",
    "epsilon": 6.0,
    "groups": ["control", "treatment"],
    "features": [
        {"name": "os", "labels": ["linux", "mac", "else"], "other": "else"},
        {"name": "used", "kind": "flags", "labels": ["export", "sync"]},
        {"name": "startup_ms", "kind": "number", "low": 10, "high": 10_000, "scale": "log"},
        {"name": "version", "kind": "text"},
    ],
    "tables": [
        {"features": ["os", "used"], "flags": ["sync"], "share": 0.25},
        {"features": ["used"], "flags": ["export"], "share": 0.25},
        {"features": ["startup_ms"], "share": 0.25},
    ],
}
# Those who have a Mac use sync, and the treatment starts four times as fast.
USERS = pd.DataFrame(
    {
        "os": "mac" if user % 5 < 3 else "linux",
        "used": ["sync"] * (user % 5 < 3) + ["export"] * (user % 10 > 0),
        "startup_ms": None if user % 5 == 0 else (800, 1600)[user % 4 < 2] / (1, 4)[user % 2],
        "version": "2.10" if user % 4 else ("2.9", "nightly")[user % 8 == 0],
        "group": SPEC["groups"][user % 2],
    }
    for user in range(4_000)
)
