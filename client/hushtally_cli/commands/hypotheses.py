"""Commands that test a hypothesis."""

from pathlib import Path
from typing import Annotated, Any

from typer import BadParameter, Option

from hushtally_cli import views
from hushtally_cli.commands.candidates import subject
from hushtally_cli.errors import CommandError
from hushtally_cli.files.input_file import STDIN, InputFile
from hushtally_cli.files.weights import read_weights
from hushtally_cli.options import (
    DEFAULT_URL,
    IF_ASKED,
    Candidates,
    Decimal,
    Encoding,
    Features,
    Group,
    Json,
    Name,
    Sheet,
    Significance,
    Since,
    SkipRows,
    Token,
    Until,
    Url,
    chosen_features,
    connect,
    feature_names,
    row_numbers,
    slice_of,
)
from hushtally_cli.output import print_json, say, working

Method = Annotated[str, Option(metavar="NAME", help="auto, or one of the paper's testers.")]
Distance = Annotated[
    float | None, Option(help="The total-variation distance that the paper's testers look for.")
]
SideGroup = Annotated[str | None, Option(metavar="NAME", rich_help_panel="Slices a and b")]
SideDay = Annotated[str | None, Option(metavar="YYYY-MM-DD", rich_help_panel="Slices a and b")]


def identity(
    name: Name,
    expected: Annotated[
        str, Option(metavar="FILE", help="A table of labels and weights, or uniform. - is stdin.")
    ],
    weight_column: Annotated[
        str | None, Option(metavar="NAME", help="The column of weights.", rich_help_panel=IF_ASKED)
    ] = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    skip_rows: SkipRows = None,
    encoding: Encoding = None,
    features: Features = None,
    candidates: Candidates = None,
    group: Group = None,
    since: Since = None,
    until: Until = None,
    method: Method = "auto",
    significance: Significance = 0.05,
    distance: Distance = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Does the population differ from what you expect?

    The table has a column for each feature, and one of weights: counts,
    shares or percentages. It may be CSV, .csv.gz, .xlsx or Parquet.
    For flags and text it has the share of all users who have each label or
    string, and for a number a weight for each bin.

    Examples:
      hushtally test identity systems --expected last-year.csv
      hushtally test identity census --features income --expected uniform
      hushtally test identity usage --features used --expected shares.csv
    """
    if expected not in ("uniform", str(STDIN)) and not Path(expected).exists():
        raise CommandError(
            f"{expected}: No such file. --expected takes a CSV of labels and weights, "
            "or the word uniform"
        )
    if candidates and expected != "uniform":
        raise BadParameter("the strings in --expected are the candidates: leave --candidates out")
    part = slice_of(group, since, until)
    with connect(url, token) as analyst, working("Testing"):
        kept, strings = subject(analyst, name, features, candidates, encoding)
        weights: Any = None
        if expected != "uniform":
            chosen = chosen_features(analyst.get_collection(name), kept)
            weights = read_weights(
                InputFile.at(Path(expected), encoding, sheet),
                chosen,
                weight_column=weight_column,
                decimal=decimal,
                skip_rows=row_numbers(skip_rows, "--skip-rows"),
            )
            if chosen[0].kind == "text":  # A string may be empty or longer than a label.
                weights = {cell["value"][chosen[0].name]: cell["weight"] for cell in weights}
        result = analyst.test_identity(
            name,
            "uniform" if weights is None else weights,
            features=kept,
            slice=part,
            method=method,
            significance=significance,
            distance=distance,
            candidates=strings,
        )
    (print_json if as_json else views.show_test)(result)


def independence(
    name: Name,
    features: Features = None,
    group: Group = None,
    since: Since = None,
    until: Until = None,
    method: Method = "auto",
    significance: Significance = 0.05,
    distance: Distance = None,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Are the features related?

    Examples:
      hushtally test independence census --features income,relationship
      hushtally test independence usage --features os,used:sync
    """
    part = slice_of(group, since, until)
    with connect(url, token) as analyst, working("Testing"):
        result = analyst.test_independence(
            name,
            features=feature_names(analyst, name, features),
            slice=part,
            method=method,
            significance=significance,
            distance=distance,
        )
    (print_json if as_json else views.show_test)(result)


def two_sample(
    name: Name,
    group_a: SideGroup = None,
    group_b: SideGroup = None,
    since_a: SideDay = None,
    until_a: SideDay = None,
    since_b: SideDay = None,
    until_b: SideDay = None,
    features: Features = None,
    candidates: Candidates = None,
    encoding: Encoding = None,
    group: Group = None,
    since: Since = None,
    until: Until = None,
    significance: Significance = 0.05,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Do two groups, or two periods, differ?

    --group, --since and --until apply to both slices. With no slice given,
    a collection's two groups are compared. For a number it also gives the
    difference of the means.

    Examples:
      hushtally test two-sample trial --group-a control --group-b treatment
      hushtally test two-sample trial --until-a 2026-03-01 --since-b 2026-03-02
    """
    with connect(url, token) as analyst, working("Testing"):
        if not any((group_a, group_b, since_a, until_a, since_b, until_b)):
            groups = analyst.get_collection(name).groups
            if len(groups) != 2 or group:
                raise BadParameter("give --group-a and --group-b, or --until-a and --since-b")
            group_a, group_b = groups
        a, b = (
            slice_of(g or group, s or since, u or until)
            for g, s, u in ((group_a, since_a, until_a), (group_b, since_b, until_b))
        )
        kept, strings = subject(analyst, name, features, candidates, encoding)
        result = analyst.test_two_sample(
            name, a, b, features=kept, significance=significance, candidates=strings
        )
    if as_json:
        print_json(result)
        return
    for side, part in (("a", a), ("b", b)):
        say(f"{side}: " + ", ".join(f"{key} {value}" for key, value in part if value))
    views.show_test(result)
