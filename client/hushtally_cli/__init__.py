"""The `hushtally` command. A plain install has it too, so this file needs no extra."""

import io
import sys

from hushtally_cli.errors import CommandError
from hushtally_cli.extras import require_extra


def main() -> None:
    """Run the command line of this process, and exit with its status."""
    try:
        require_extra("cli", "the command line")
    except CommandError as error:
        sys.exit(f"error: {error}, or '.[server]' to run a server too")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every console can show ε.

    from hushtally_cli.app import run

    sys.exit(run(sys.argv[1:]))
