"""The `hushtally` command. A plain install has it too, so this file needs no extra."""

import io
import sys
from importlib.util import find_spec

_EXTRA = ("alembic", "fastapi", "numpy", "rich", "scipy", "sqlalchemy", "typer", "uvicorn")


def main() -> None:
    if not all(find_spec(module) for module in _EXTRA):
        # The command names a folder: on a registry, a package of our name would be a stranger's.
        sys.exit(
            "error: the command line needs the server extra. "
            "In a checkout of Hushtally, run: pip install '.[server]'"
        )
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every console can show ε.

    from hushtally_cli.app import run

    sys.exit(run(sys.argv[1:]))
