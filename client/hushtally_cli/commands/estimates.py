"""`hushtally estimate`."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from hushtally_cli import views
from hushtally_cli.files.documents import read_constraints
from hushtally_cli.options import (
    DEFAULT_URL,
    STDOUT,
    Features,
    Group,
    Json,
    Name,
    Since,
    Token,
    Until,
    Url,
    connect,
    feature_names,
    slice_of,
)
from hushtally_cli.output import print_json, working, writing
from hushtally_shared.questions import EstimateMethod


def estimate(
    name: Name,
    method: Annotated[
        EstimateMethod | None,
        Option(help="By default mle, or projected with --features and no --constraints."),
    ] = None,
    features: Features = None,
    group: Group = None,
    since: Since = None,
    until: Until = None,
    constraints: Annotated[
        Path | None, Option(metavar="FILE", help="Linear bounds on the shares, as JSON or TOML.")
    ] = None,
    top: Annotated[int, Option(min=1, help="The most rows that the table shows.")] = 100,
    show_noise: Annotated[
        bool, Option("--all", help="Also list the cells that can't be told from zero.")
    ] = False,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write every cell as CSV. - is stdout.")
    ] = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Estimate the share of each label, with 95% intervals.

    Examples:
      hushtally estimate census
      hushtally estimate census --features income --since 2026-01-01
      hushtally estimate census --csv shares.csv
    """
    if as_json and csv == STDOUT:
        raise BadParameter("--json and --csv - cannot both use stdout")
    part = slice_of(group, since, until)
    bounds = read_constraints(constraints) if constraints else None
    with connect(url, token) as analyst, working("Estimating"):
        kept = feature_names(analyst, name, features)
        answer = analyst.estimate(
            name, method=method, features=kept, slice=part, constraints=bounds
        )
    if csv:
        with writing(csv) as write:
            # Without the mark, Excel reads a file in the system's code page.
            write("\ufeff" * (csv != STDOUT) + views.estimate_csv(answer))
    if as_json:
        print_json(answer)
    elif csv == STDOUT:
        views.warn(answer.warnings)
    else:
        views.show_estimate(answer, top, show_noise)
