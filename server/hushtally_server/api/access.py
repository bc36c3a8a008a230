"""Who may call a route. Tokens are looked up on every request, so a revocation is immediate."""

import hmac
from dataclasses import dataclass

from fastapi import Depends, Request

from hushtally_server.api.services import services_of
from hushtally_server.errors import Forbidden, Unauthorized
from hushtally_server.storage import tokens
from hushtally_server.storage.timeouts import from_database
from hushtally_shared.admin import Role


async def role_of(request: Request) -> Role | None:
    """The caller's role, or None without a token. A token that is not valid is refused."""
    header = request.headers.get("authorization")
    if header is None:
        return None
    scheme, _, token = header.partition(" ")
    token = token.strip()
    if scheme.lower() != "bearer" or not token:
        raise Unauthorized("write the token as the header Authorization: Bearer TOKEN")
    services = await services_of(request)
    configured = services.settings.admin_token
    if configured and hmac.compare_digest(token.encode(), configured.get_secret_value().encode()):
        return "admin"
    role = await from_database(tokens.role_of, services.database, token)
    if role is None:
        raise Unauthorized("the token is unknown or revoked: ask an admin for a new one")
    return role


def require(role: Role | None, allowed: tuple[Role, ...]) -> Role:
    needs = f"this needs a token with the role {' or '.join(allowed)}"
    if role is None:
        raise Unauthorized(f"{needs}: send it as the header Authorization: Bearer TOKEN")
    if role not in allowed:
        raise Forbidden(f"{needs}, and this token's role is {role}")
    return role


@dataclass(frozen=True)
class Rule:
    """A dependency that admits these roles. It runs before the body is read."""

    roles: tuple[Role, ...]

    async def __call__(self, request: Request) -> Role:
        return require(await role_of(request), self.roles)


ADMIN = Depends(Rule(("admin",)))
ANALYST = Depends(Rule(("analyst", "admin")))
ANY_ROLE = Depends(Rule(("reporter", "analyst", "admin")))
