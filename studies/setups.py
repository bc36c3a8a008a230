"""The designs and populations that the studies and the tests simulate."""

import hashlib
import math

import numpy as np

from hushtally_server.analysis import Design, Tally, complete
from hushtally_server.analysis.cell_layout import product
from hushtally_server.analysis.schemes import MECHANISMS
from hushtally_server.analysis.tally import Floats
from hushtally_shared.definition import CollectionSpec, Definition

KINDS = tuple(MECHANISMS)
ESTIMATING_KINDS = tuple(kind for kind in KINDS if MECHANISMS[kind].scheme.can_estimate)


def generator(*name: object) -> np.random.Generator:
    """Seeded by the name of what it simulates, so no seed is ever chosen."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(repr(name).encode()).digest()))


def define(kind: str | None, sizes: tuple[int, ...], epsilon: float, draw: int = 0) -> Definition:
    """A collection with features f0, f1, ... `draw` numbers the random parameters of its kind."""
    rng, types, mechanism = generator(kind, sizes, epsilon, draw), math.prod(sizes), None
    if kind is not None:
        entry = MECHANISMS[kind]
        given = {
            name: _AUTHORS_PARAMETERS[name](types, epsilon, rng).tolist()
            for name in entry.required_parameters
        }
        mechanism = entry.complete(given, types, epsilon, rng.bytes)
    features = [
        {"name": f"f{j}", "labels": [str(label) for label in range(size)]}
        for j, size in enumerate(sizes)
    ]
    if mechanism is not None and not mechanism.in_release_0_1:
        features = [feature | {"other": "0"} for feature in features]
    spec = {"name": "study", "features": features, "epsilon": epsilon}
    return complete(CollectionSpec.model_validate(spec | {"mechanism": mechanism}))


def design(kind: str | None, sizes: tuple[int, ...], epsilon: float, draw: int = 0) -> Design:
    return Design.of(define(kind, sizes, epsilon, draw))


def random_matrices(types: int, epsilon: float, rng: np.random.Generator) -> Floats:
    """Channels that meet ε, with rows of unequal weight.

    There are enough to identify the distribution, up to 100 types. Past that there are 16.
    """
    count = types + 1 if types <= 100 else 16
    # Columns are shuffles of (e^ε, 1, 1), and then a share of the last signal is split off.
    favoured = rng.integers(3, size=(count, 1, types))
    favoured[0, 0, :2] = 0, 1
    odds = np.where(np.arange(3)[:, None] == favoured, math.exp(epsilon), 1)
    return np.concatenate([odds[:, :2], 0.8 * odds[:, 2:], 0.2 * odds[:, 2:]], axis=1) / (
        math.exp(epsilon) + 2
    )


# The registry has no default for a parameter that only a definition's author can give.
_AUTHORS_PARAMETERS = {"matrices": random_matrices}


def marginal(shape: str, labels: int) -> Floats:
    """`uniform`, `zipf`, or `rare`: a label of 1% and, with more than two, one of 0%.

    `tenth` gives the first label 90%, and `empty` gives it 100%. The others share the rest.
    """
    weights = 1 / np.arange(1, labels + 1) if shape == "zipf" else np.ones(labels)
    if shape == "tenth":
        weights[0] = 9 * (labels - 1)
    if shape == "empty":
        weights[1:] = 0
    if shape == "rare":
        tail = [0.01, 0][: labels - 1]
        weights[: -len(tail)] *= 0.99 / (labels - len(tail))
        weights[-len(tail) :] = tail
    return weights / weights.sum()


def population(shape: str, sizes: tuple[int, ...]) -> Floats:
    """Independent features, each with this shape."""
    return product([marginal(shape, labels) for labels in sizes])


def paired(types: int, distance: float) -> Floats:
    """The paper's alternative to uniform: in each pair of types, one gains what the other loses."""
    pairs = types // 2
    return 1 / types + np.pad(np.tile([1, -1], pairs), (0, types % 2)) * distance / pairs


def checkerboard(sizes: tuple[int, ...], distance: float) -> Floats:
    """Uniform marginals of even sizes, at this distance from their product."""
    signs = product([np.resize([1.0, -1.0], labels) for labels in sizes])
    return (1 + 2 * distance * signs) / len(signs)


def tallies(
    design: Design, shares: Floats, reports: int, runs: int, rng: np.random.Generator
) -> list[Tally]:
    return [Tally(reports, counts) for counts in design.scheme.draw(shares, reports, runs, rng)]
