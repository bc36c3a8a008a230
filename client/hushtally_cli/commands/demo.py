"""`hushtally demo`: the census, from the SDK to the tests' results."""

import csv
import secrets
from collections import Counter
from contextlib import ExitStack, suppress
from importlib.resources import files
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hushtally_cli import views
from hushtally_cli.errors import CommandError
from hushtally_cli.extras import require_extra
from hushtally_cli.options import Json, Token, connect, in_terminal
from hushtally_cli.output import print_json, print_table, say, say_unbroken, working
from hushtally_shared.definition import CollectionSpec, Definition, Feature, fingerprint_of
from hushtally_shared.display.wording import percent
from hushtally_shared.mechanisms import OneBit
from hushtally_shared.results import Estimate

if TYPE_CHECKING:
    from hushtally_client import Analyst

_FEATURES = ("income", "relationship")
_CREDIT = (
    "Data: Barry Becker and Ronny Kohavi, Adult, UCI Machine Learning Repository, 1996, "
    "doi:10.24432/C5XW20, CC BY 4.0."
)
_Census = Counter[tuple[str, ...]]


def demo(
    url: Annotated[
        str | None, Option("--url", metavar="URL", help="Fill this server, and start none.")
    ] = None,
    name: Annotated[str, Option("--name", metavar="NAME", help="The collection.")] = "census",
    as_json: Json = False,
    token: Token = None,
) -> None:
    """Send 45,222 people of a census through the SDK, then estimate and test.

    It starts a server of its own, and erases it at the end. In a terminal,
    the dashboard stays up until you press Ctrl-C.

    Examples:
      hushtally demo
      hushtally demo --url http://127.0.0.1:8000
    """
    from hushtally_cli.local_server import exit_on_signals, local_server

    if url is None:
        require_extra("server", "a demo without --url")
    census = _read_census()
    with ExitStack() as stack:
        stack.enter_context(exit_on_signals())
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="hushtally-demo-")))
        server = None
        if url is None:
            token = secrets.token_urlsafe(32)
            url, server = stack.enter_context(local_server(folder, token))
        with connect(url, token) as analyst:
            definition = _collection(analyst, name, census)
            sent = _send(url, token, definition, census, analyst.stats(name).reports, folder)
            expected = [{"value": _value(key), "weight": n} for key, n in census.items()]
            with working("Analysing"):
                estimate = analyst.estimate(name)
                identity = analyst.test_identity(name, expected)
                independence = analyst.test_independence(name)
        truth = [census[_key(cell.value)] / census.total() for cell in estimate.cells]
        error = sum(abs(c.estimate - p) for c, p in zip(estimate.cells, truth, strict=True)) / 2
        if as_json:
            facts = {"sent": sent, "truth": truth, "total_variation": error, "credit": _CREDIT}
            tests = {"identity": identity, "independence": independence}
            print_json({"estimate": estimate, **tests, **facts})
            return
        _show_estimate(estimate, truth, error, sent)
        say("Do the reports depart from the true distribution? 1 run in 20 says so by chance.")
        views.show_test(identity)
        say()
        say("Are income and relationship independent?")
        views.show_test(independence)
        say()
        say(_CREDIT, "dim")
        if server and in_terminal():
            say()
            say("The dashboard is up on this data. Ctrl-C stops the server and erases it.")
            say_unbroken(f"{url}/#token={token}&collection={name}")
            with suppress(KeyboardInterrupt):
                server.wait()


def _read_census() -> _Census:
    text = files("hushtally_cli").joinpath("data/adult-counts.csv").read_text(encoding="utf-8")
    census: _Census = Counter()
    for row in csv.DictReader(text.splitlines()):
        census[_key(row)] += int(row["count"])
    return census


def _key(value: dict[str, str]) -> tuple[str, ...]:
    return tuple(value[name] for name in _FEATURES)


def _value(key: tuple[str, ...]) -> dict[str, str]:
    return dict(zip(_FEATURES, key, strict=True))


def _collection(analyst: "Analyst", name: str, census: _Census) -> Definition:
    from hushtally_client import ApiError

    features = [
        Feature(name=feature, labels=sorted({key[at] for key in census}))
        for at, feature in enumerate(_FEATURES)
    ]
    spec = CollectionSpec(name=name, features=[*features], epsilon=1.0, mechanism=OneBit())
    try:
        return analyst.create_collection(spec)
    except ApiError as error:
        if error.status != 409:
            raise
    definition = analyst.get_collection(name)
    if definition.fingerprint != fingerprint_of(spec):
        raise CommandError(f"the server has another collection named {name}: pass a new --name")
    return definition


def _send(
    url: str, token: str | None, definition: Definition, census: _Census, stored: int, folder: Path
) -> int:
    """Send the people whom the server does not have yet, and return their number."""
    from hushtally_cli.sending.delivery import Report, deliver

    if stored >= census.total():
        return 0
    # The SDK delivers in order, so the server's count is where an earlier run stopped.
    people = islice(enumerate(census.elements()), stored, None)
    reports = (Report(str(number), _value(key)) for number, key in people)
    return deliver(url, token, definition, reports, census.total() - stored, folder / "sdk").sent


def _show_estimate(estimate: Estimate, truth: list[float], error: float, sent: int) -> None:
    earlier = f" ({estimate.reports - sent:,} of them before this run)" * (sent < estimate.reports)
    say(f"{estimate.reports:,} people each sent one random bit, at ε = 1{earlier}.", "bold")
    say("The server never saw anyone's income or relationship.")
    say()
    rows = [
        (*_key(cell.value), percent(p), percent(cell.estimate), views.interval(cell))
        for cell, p in zip(estimate.cells, truth, strict=True)
    ]
    print_table(_FEATURES, ["truth", "estimate", "95% interval"], rows)
    say()
    say(f"The estimate is {error:.3f} from the truth in total variation.")
    views.warn(estimate.warnings)
    say()
