"""Commands that plan a collection and estimate from one."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from hushtally_cli import views
from hushtally_cli.files.documents import read_constraints, read_spec
from hushtally_cli.options import (
    DEFAULT_URL,
    STDOUT,
    Features,
    Group,
    Json,
    Name,
    Significance,
    Since,
    Token,
    Until,
    Url,
    connect,
    feature_names,
    slice_of,
)
from hushtally_cli.output import print_json, print_table, say, working, writing
from hushtally_shared.questions import EstimateMethod, Goal


def plan(
    goal: Annotated[Goal, Option(help="What you will ask of the reports.")],
    sizes: Annotated[
        list[str] | None,
        Option(metavar="N,N", help="The number of labels of each feature, such as 2,6."),
    ] = None,
    epsilon: Annotated[float | None, Option(help="ε: lower is more private.")] = None,
    spec: Annotated[
        Path | None, Option(metavar="FILE", help="Take the sizes and ε from a definition.")
    ] = None,
    distance: Annotated[
        float | None,
        Option(help="The difference to find, or error to allow: 0.05 is 5% of people moved."),
    ] = None,
    reports: Annotated[
        int | None, Option(help="The users you have, to learn the distance within reach.")
    ] = None,
    power: Annotated[float, Option(help="The chance of finding that difference.")] = 0.8,
    significance: Significance = 0.05,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Work out how many users a question needs, and which mechanism.

    Examples:
      hushtally plan --goal independence --sizes 2,6 --epsilon 1 --distance 0.05
      hushtally plan --goal estimate --spec systems.toml --reports 20000
    """
    try:
        numbers = [int(part) for text in sizes or [] for part in text.split(",")]
    except ValueError:
        raise BadParameter("write whole numbers, such as 2,6", param_hint="--sizes") from None
    if spec:
        fields = read_spec(spec)
        numbers = numbers or list(fields.sizes)
        epsilon = fields.epsilon if epsilon is None else epsilon
    if not numbers or epsilon is None:
        raise BadParameter("give --sizes and --epsilon, or --spec")
    if (distance is None) == (reports is None):
        raise BadParameter("give either --distance or --reports")
    with connect(url, token) as analyst, working("Planning"):
        answer = analyst.plan(
            sizes=numbers,
            epsilon=epsilon,
            goal=goal,
            distance=distance,
            reports=reports,
            power=power,
            significance=significance,
        )
    if as_json:
        print_json(answer)
        return
    say(answer.summary)
    say()
    rows = [
        (views.mechanism_name(option.mechanism), f"{option.reports:,}", f"{option.distance:.3g}")
        for option in answer.options
    ]
    print_table(["mechanism"], ["reports", "distance"], rows)


def estimate(
    name: Name,
    method: Annotated[EstimateMethod, Option(help="How to estimate.")] = "mle",
    features: Features = None,
    group: Group = None,
    since: Since = None,
    until: Until = None,
    constraints: Annotated[
        Path | None, Option(metavar="FILE", help="Linear bounds on the shares, as JSON or TOML.")
    ] = None,
    top: Annotated[int, Option(min=1, help="The most rows that the table shows.")] = 100,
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
        views.show_estimate(answer, top)
