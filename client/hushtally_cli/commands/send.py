"""`hushtally send`: each row of a file, reported as one user."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from hushtally_cli.errors import CommandError
from hushtally_cli.files.people import People
from hushtally_cli.files.table import not_among
from hushtally_cli.files.text import Vocabulary
from hushtally_cli.options import DEFAULT_URL, Encoding, Json, Name, Token, Url, connect
from hushtally_cli.output import count, note, print_json, say, working
from hushtally_shared.definition import Definition

if TYPE_CHECKING:
    from hushtally_client import Analyst

_TICKETS_PER_MINUTE = 600  # A server's default, for callers that may not take them unlimited.


def send(
    name: Name,
    file: Annotated[Path, Argument(metavar="FILE", help="A CSV with one row for each person.")],
    group: Annotated[str | None, Option(metavar="NAME", help="The group of every row.")] = None,
    group_column: Annotated[
        str | None, Option(metavar="NAME", help="The column of groups, if not named group.")
    ] = None,
    id_column: Annotated[
        str | None, Option(metavar="NAME", help="A column that tells who is who. It is not sent.")
    ] = None,
    source: Annotated[
        str | None,
        Option(metavar="NAME", help="A name for these people, in place of the file's path."),
    ] = None,
    encoding: Encoding = None,
    state_dir: Annotated[
        Path | None,
        Option(envvar="HUSHTALLY_STATE_DIR", metavar="FOLDER", help="Where to note who was sent."),
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Check the file, and send nothing.")] = False,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Report each row of a CSV as one user, through the SDK.

    Columns match features by name, and other columns are ignored. The whole
    file is checked before anything is sent. Running it again sends only
    the rows that are new: those at the end, or with --id-column, anywhere.

    Examples:
      hushtally send systems people.csv
      hushtally send trial people.csv --group-column arm --id-column user_id
    """
    from hushtally_cli.sending.delivery import Delivered, Report, deliver
    from hushtally_cli.sending.record import identify, state_folder

    if group is not None and group_column:
        raise BadParameter("give --group or --group-column, and not both")
    if file.exists() and not file.is_file():
        raise CommandError(f"{file} is not a regular file, and send reads its file twice")
    with connect(url, token) as analyst:
        definition = analyst.get_collection(name)
        role = analyst.me().role if token else None
        if (group is not None or group_column) and not definition.groups:
            raise CommandError(f"{name} has no groups")
        people = People(
            file, definition, _group(definition, group), group_column, id_column, encoding
        )
        rows = _check(people)
        done = Delivered(0, 0)
        if not dry_run:
            _check_access(definition, role, rows)
            folder = state_folder(state_dir, url)
            source = identify(folder, people, rows, source)
            reports = (
                Report(f"{source}\n{person.id or position}", person.value, person.group)
                for position, person in enumerate(people)
            )
            done = deliver(url, token, definition, reports, rows, folder)
            if done.already_sent and role in ("admin", "analyst"):
                _check_still_there(analyst, name, 1 if id_column else rows)
    if as_json:
        print_json({"rows": rows, **done._asdict(), "unlisted": people.unlisted})
    elif dry_run:
        say(f"{count(rows, 'row')} checked, and nothing sent.")
    else:
        say(f"{count(rows, 'row')}: {done.sent:,} sent, {done.already_sent:,} already sent.")


def _group(definition: Definition, given: str | None) -> str | None:
    if given is None:
        return None
    found = Vocabulary(definition.groups).matches(given)
    if len(found) != 1:
        raise CommandError(not_among(given, f"a group of {definition.name}", definition.groups))
    return found[0]


def _check(people: People) -> int:
    """Read the whole file, and return its number of rows."""
    rows, grouped = 0, False
    with working("Checking rows") as advance:
        for rows, person in enumerate(people, 1):
            grouped |= person.group is not None
            if not rows % 10_000:
                advance(rows)
    if not rows:
        raise CommandError(f"{people.path} has a header and no rows")
    if people.definition.groups and not grouped:
        note(
            "warning",
            f"{people.definition.name} has groups, but no row has one, and a report cannot be "
            "given one later: see --group-column and --group",
        )
    for feature in people.definition.features:
        if number := people.unlisted[feature.name]:
            note(
                "note",
                f"{count(number, 'unlisted value')} of {feature.name!r} read as {feature.other!r}, "
                f"the first being {people.first_unlisted[feature.name]}",
            )
    return rows


def _check_access(definition: Definition, role: str | None, rows: int) -> None:
    if definition.state == "closed":
        raise CommandError(f"{definition.name} is closed, and takes no more reports")
    if role in ("admin", "reporter"):
        return
    remedy = "set HUSHTALLY_TOKEN to a reporter or admin token"
    if definition.enrollment == "token":
        raise CommandError(f"{definition.name} enrolls by token: {remedy}")
    if rows > _TICKETS_PER_MINUTE:
        note("warning", f"the server may take only {_TICKETS_PER_MINUTE} rows a minute: {remedy}")


def _check_still_there(analyst: "Analyst", name: str, least: int) -> None:
    held = analyst.stats(name).reports
    if held < least:
        raise CommandError(
            f"{name} holds only {count(held, 'report')}: rows of this file went to an earlier "
            "collection of that name, and nobody answers one name twice. Use a new name, or spend "
            "these people's ε again by giving them a new --source"
        )
