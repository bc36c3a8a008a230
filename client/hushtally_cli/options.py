"""The arguments and options that several commands share."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from hushtally_cli.errors import CommandError
from hushtally_shared.questions import Slice

if TYPE_CHECKING:
    from hushtally_client import Analyst

DEFAULT_URL = "http://127.0.0.1:8000"

Url = Annotated[
    str, Option(envvar="HUSHTALLY_URL", metavar="URL", help="The server.", rich_help_panel="Server")
]
Token = Annotated[
    str | None,
    Option(
        envvar="HUSHTALLY_TOKEN",
        metavar="SECRET",
        help="Prefer the variable: other users can see arguments.",
        rich_help_panel="Server",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Yes = Annotated[bool, Option("--yes", "-y", help="Don't ask. Needed outside a terminal.")]
Name = Annotated[str, Argument(metavar="NAME", help="The collection.")]
Encoding = Annotated[
    str | None, Option(metavar="PAGE", help="The file's code page, such as cp1252, if asked for.")
]
Features = Annotated[
    list[str] | None,
    Option(metavar="NAMES", help="Keep only these features. Repeat it, or use commas."),
]
Group = Annotated[str | None, Option(metavar="NAME", help="Only this group's reports.")]
Since = Annotated[str | None, Option(metavar="YYYY-MM-DD", help="From this UTC day on.")]
Until = Annotated[str | None, Option(metavar="YYYY-MM-DD", help="Up to and with this UTC day.")]
Significance = Annotated[float, Option(help="The chance of a false alarm that you accept.")]

STDOUT = Path("-")


def connect(url: str, token: str | None) -> "Analyst":
    from hushtally_client import Analyst

    return Analyst(url, token=token)


def slice_of(group: str | None, since: str | None, until: str | None) -> Slice:
    return Slice.model_validate({"group": group, "since": since, "until": until})


def feature_names(analyst: "Analyst", name: str, given: list[str] | None) -> list[str] | None:
    """Split `--features` at commas, but for those inside a feature's name."""
    if not given or not any("," in text for text in given):
        return given or None
    known = {feature.name for feature in analyst.get_collection(name).features}
    parts = [[text] if text in known else map(str.strip, text.split(",")) for text in given]
    return [feature for part in parts for feature in part]


def in_terminal() -> bool:
    """Whether a person is there to read and answer."""
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout))


def confirm(action: str, yes: bool) -> None:
    """Go on only with the user's consent to something that cannot be undone."""
    if yes:
        return
    if not in_terminal():
        raise CommandError(f"this would {action}, which cannot be undone: pass --yes")
    typer.confirm(f"This will {action}, and cannot be undone. Go on?", abort=True, err=True)
