"""The optional dependencies, and what to say when one is missing. This file needs none of them."""

from importlib.util import find_spec

from hushtally_cli.errors import CommandError

_MODULES = {
    "cli": ("rich", "typer"),
    "parquet": ("pyarrow",),
    "server": ("alembic", "fastapi", "numpy", "scipy", "sqlalchemy", "uvicorn"),
}


def require_extra(extra: str, needed_by: str) -> None:
    """Raise CommandError, with the command that installs it, unless an extra is installed."""
    if not all(find_spec(module) for module in _MODULES[extra]):
        # The command names a folder: on a registry, a package of our name would be a stranger's.
        raise CommandError(
            f"{needed_by} needs the {extra} extra. "
            f"In a checkout of Hushtally, run: pip install '.[{extra}]'"
        )
