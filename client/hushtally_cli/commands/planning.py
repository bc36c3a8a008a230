"""`hushtally plan`, and the plan that `create` shows for a new collection."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from hushtally_cli import views
from hushtally_cli.files.documents import read_spec
from hushtally_cli.files.text import listed
from hushtally_cli.options import (
    DEFAULT_URL,
    Json,
    Significance,
    Token,
    Url,
    chosen_features,
    connect,
)
from hushtally_cli.output import note, print_json, working
from hushtally_shared.definition import CollectionSpec, Definition
from hushtally_shared.limits import MANY_USERS
from hushtally_shared.questions import Goal

if TYPE_CHECKING:
    from hushtally_client import Analyst

USUAL_MARGIN = 0.05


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
    margin: Annotated[
        float | None, Option(help="For an estimate, each interval's half-width: 0.05 is ±5 points.")
    ] = None,
    distance: Annotated[
        float | None,
        Option(help="The difference to find, or total error to allow: 0.05 is 5% of people moved."),
    ] = None,
    reports: Annotated[
        int | None, Option(help="The users you have, to learn what is within reach.")
    ] = None,
    features: Annotated[
        list[str] | None,
        Option(
            metavar="NAMES",
            help="The features that the question keeps: names with --spec, else positions from 1.",
        ),
    ] = None,
    shares: Annotated[
        list[str] | None,
        Option(
            metavar="FEATURE=N,N",
            help="The weights that you expect of a feature's labels. Repeat it for each feature.",
        ),
    ] = None,
    mechanism: Annotated[
        str | None, Option(metavar="KIND", help="Plan for this mechanism alone.")
    ] = None,
    power: Annotated[float, Option(help="The chance of finding that difference.")] = 0.8,
    significance: Significance = 0.05,
    as_json: Json = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Work out how many users a question needs, and which mechanism.

    Examples:
      hushtally plan --goal estimate --spec systems.toml --features os --margin 0.03
      hushtally plan --goal estimate --spec systems.toml --reports 20000
      hushtally plan --goal independence --sizes 2,2 --epsilon 1 --distance 0.05 --shares 1=9,1
    """
    try:
        numbers = [int(part) for text in sizes or [] for part in text.split(",")]
    except ValueError:
        raise BadParameter("write whole numbers, such as 2,6", param_hint="--sizes") from None
    fields = read_spec(spec) if spec else None
    if fields:
        epsilon = fields.epsilon if epsilon is None else epsilon
        numbers = numbers or list(fields.sizes)
    if not numbers or epsilon is None:
        raise BadParameter("give --sizes and --epsilon, or --spec")
    if [margin, distance, reports].count(None) != 2:
        raise BadParameter("give one of --margin, --distance or --reports")
    names, kept = _kept_features(fields, len(numbers), features)
    with connect(url, token) as analyst, working("Planning"):
        answer = analyst.plan(
            sizes=numbers,
            epsilon=epsilon,
            goal=goal,
            distance=distance,
            reports=reports,
            margin=margin,
            features=[names.index(name) for name in kept] if features else None,
            shares=_shares(shares, kept) if shares else None,
            mechanism=mechanism,
            power=power,
            significance=significance,
        )
    (print_json if as_json else views.show_plan)(answer)


def users_needed(analyst: "Analyst", definition: Definition) -> dict[str, int]:
    """The users that each feature's estimate needs for the usual margin, if that can be planned."""
    from hushtally_client import HushtallyError

    try:
        return {
            feature.name: analyst.plan(
                sizes=definition.sizes,
                epsilon=definition.epsilon,
                goal="estimate",
                margin=USUAL_MARGIN,
                features=[index],
                mechanism=definition.mechanism,
            )
            .options[0]
            .reports
            for index, feature in enumerate(definition.features)
        }
    except HushtallyError as error:  # The collection exists by now, so this must not fail `create`.
        note("note", f"the users needed for an estimate are not known: {error}")
        return {}


def warn_if_out_of_reach(needed: dict[str, int]) -> None:
    if beyond := [name for name, users in needed.items() if users > MANY_USERS]:
        note(
            "warning",
            f"±{100 * USUAL_MARGIN:g} points on {listed(beyond)} needs up to "
            f"{max(needed.values()):,} users, which is beyond the reach of most apps. Ask fewer "
            "features in one collection, use fewer labels, or raise ε",
        )


def _kept_features(
    spec: CollectionSpec | None, number: int, given: list[str] | None
) -> tuple[list[str], list[str]]:
    """The names of all the features, and of those kept. Without a spec, a name is a position."""
    if spec and len(spec.features) == number:
        return [f.name for f in spec.features], [f.name for f in chosen_features(spec, given)]
    names = [str(position) for position in range(1, number + 1)]
    kept = [part.strip() for text in given or names for part in text.split(",")]
    if not set(kept) <= set(names):
        raise BadParameter(
            f"write positions from 1 to {number}, or give --spec to use names",
            param_hint="--features",
        )
    return names, list(dict.fromkeys(kept))


def _shares(given: list[str], kept: list[str]) -> list[list[float] | None]:
    """The weights of each kept feature. Those without a name go to the features in order."""
    weights: dict[str, list[float]] = {}
    for position, text in enumerate(given):
        name, named, numbers = text.rpartition("=")
        if not named and position < len(kept):
            name = kept[position]
        if name not in kept or name in weights:
            raise BadParameter(
                f"give them at most once for each of {listed(kept)}, as in {kept[0]}=90,10",
                param_hint="--shares",
            )
        try:
            weights[name] = [float(part.strip().removesuffix("%")) for part in numbers.split(",")]
        except ValueError:
            raise BadParameter(
                f"write one number for each label, as in {name}=90,10", param_hint="--shares"
            ) from None
    return [weights.get(name) for name in kept]
