"""Reading the `expected` of an identity test."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.design import Design
from hushtally_server.analysis.errors import BadQuestion
from hushtally_server.analysis.tally import Floats
from hushtally_shared.questions import CellWeight
from hushtally_shared.weights import MatchedWeights, match_weights

_NAMED = TypeAdapter(list[CellWeight])


def by_label(design: Design, expected: Any, features: Sequence[str] | None) -> MatchedWeights:
    """The weights of a dict, Series or DataFrame, in type order."""
    design.view(features)  # The matching would let a repeated name or an empty list pass.
    try:
        return match_weights(expected, design.features, features)
    except ValueError as error:
        raise BadQuestion(str(error)) from None


def expected_shares(
    design: Design, layout: CellLayout, expected: str | Sequence[Any] | Floats
) -> Floats:
    """The distribution over the cells, from "uniform", weights in type order, or named weights."""
    if isinstance(expected, str):
        if expected != "uniform":
            raise BadQuestion(f'expected must be "uniform" or a list of weights, not {expected!r}')
        return np.full(layout.cells, 1 / layout.cells)
    weights = (
        _place(design, layout, expected) if is_named(expected) else np.array(expected, dtype=float)
    )
    if weights.shape != (layout.cells,):
        raise BadQuestion(
            f"expected has {weights.size:,} weights, and needs {layout.cells:,}: "
            f"one for each cell of {' × '.join(design.names(layout))}"
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise BadQuestion("every expected weight must be a finite number, zero or more")
    if not weights.any():
        raise BadQuestion("the expected weights are all zero: at least one must be positive")
    weights /= weights.max()  # The sum of the weights as given could overflow.
    shares: Floats = weights / weights.sum()
    return shares


def is_named(expected: str | Sequence[Any] | Floats) -> bool:
    return len(expected) > 0 and isinstance(expected[0], CellWeight | dict)


def _place(design: Design, layout: CellLayout, expected: Sequence[Any] | Floats) -> Floats:
    try:
        named = _NAMED.validate_python(expected)
    except ValidationError as error:
        cause = error.errors()[0]["msg"]
        raise BadQuestion(f"each expected cell needs a value and a weight: {cause}") from None
    indices = {f.name: {label: i for i, label in enumerate(f.labels)} for f in design.kept(layout)}
    weights = np.full(layout.cells, math.nan)
    for item in named:
        if item.value.keys() != indices.keys():
            raise BadQuestion(f"the expected cell {item.value} must name exactly {list(indices)}")
        cell = 0
        for name, labels in indices.items():
            if item.value[name] not in labels:
                raise BadQuestion(f"{item.value[name]!r} is not a label of feature {name!r}")
            cell = cell * len(labels) + labels[item.value[name]]
        if not math.isnan(weights[cell]):
            raise BadQuestion(f"expected names the cell {item.value} twice")
        weights[cell] = item.weight
    missing = np.flatnonzero(np.isnan(weights))
    if len(missing):
        raise BadQuestion(
            f"expected leaves out {len(missing):,} of the cells, the first being "
            f"{design.values(layout)[missing[0]]}: name every cell, with weight 0 if need be"
        )
    return weights
