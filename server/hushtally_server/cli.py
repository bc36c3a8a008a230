"""The `hushtally` script of release 0.1 imports `main` from here."""

from hushtally_cli import main

__all__ = ["main"]
