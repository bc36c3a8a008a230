"""Warnings about a collection that needs more users than most apps have, with what would help."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from hushtally_server.analysis.errors import Unsupported
from hushtally_server.analysis.planning.advice import (
    WORTHWHILE_SAVING,
    recommend_several_bits,
    several_bits,
)
from hushtally_server.analysis.planning.completion import complete
from hushtally_server.analysis.planning.margins import Margins
from hushtally_server.analysis.planning.summary import points
from hushtally_shared.collection_plans import CollectionPlanRequest, PlannedTest
from hushtally_shared.definition import CollectionSpec, Definition
from hushtally_shared.limits import MANY_USERS

# A request that gives no margin is judged by this one.
_USUAL_MARGIN = 0.05
_BEYOND_REACH = "which is beyond the reach of most apps"


def design_warnings(
    definition: Definition, margins: Margins, names: Sequence[str], request: CollectionPlanRequest
) -> list[str]:
    """What stands in the way of estimating the named features."""
    warnings, margin = [], request.margin or _USUAL_MARGIN
    if blind := [name for name in names if margins.margin(name, 1) is None]:
        warnings.append(
            f"No number of users gives an estimate of {_listed(blind)}: leave the mechanism for "
            "the server to choose."
        )
    needed = {}
    for name in names:
        with suppress(Unsupported):
            needed[name] = margins.users_for([name], margin)
    if not needed:
        return warnings
    users = max(needed.values())

    def users_with(**changes: Any) -> int:
        try:
            return Margins(_variant(definition, changes)).users_for(list(needed), margin)
        except (ValidationError, Unsupported):
            return users

    if beyond := [name for name in needed if needed[name] > max(MANY_USERS, request.reports or 0)]:
        kinds = [[definition.features[a.feature].kind for a in axes] for _, axes in margins.tables]
        joint = any(len(its) > 1 and set(its) != {"flags"} for its in kinds)
        alone = users_with(tables=[], mechanism=None) if joint else users
        remedy = (
            f"With tables = [], each feature is asked alone and {alone:,} would do, but no answer "
            "can then relate two features."
            if users >= WORTHWHILE_SAVING * alone
            else "Ask fewer features, use fewer labels, or raise ε."
        )
        warnings.append(
            f"±{points(margin)} on {_listed(beyond)} needs {users:,} users, {_BEYOND_REACH}. "
            + remedy
        )
    if definition.mechanism is not None:
        better = several_bits(definition.mechanism, definition.types, definition.epsilon)
        if better and (advice := recommend_several_bits(users / users_with(mechanism=better))):
            warnings.append(advice)
    return warnings


def far_test_warning(test: PlannedTest, request: CollectionPlanRequest) -> list[str]:
    if request.distance is None or test.reports <= max(MANY_USERS, request.reports or 0):
        return []
    return [
        f"This test needs {test.reports:,} users, {_BEYOND_REACH}. Give its features a table of "
        "their own under tables, with a large share, look for a larger difference, or raise ε."
    ]


def _variant(definition: Definition, changes: dict[str, Any]) -> Definition:
    """The definition with changes that need every feature to have `other`. Any label will do."""
    features = [
        feature.model_copy(update={"other": feature.labels[0]})
        if feature.kind == "labels"
        else feature
        for feature in definition.features
    ]
    fields = {name: getattr(definition, name) for name in CollectionSpec.model_fields}
    return complete(CollectionSpec.model_validate(fields | {"features": features} | changes))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)
