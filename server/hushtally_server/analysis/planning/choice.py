"""The server's own choice of a mechanism and its parameters."""

import secrets

from hushtally_server.analysis.schemes import (
    HadamardScheme,
    OneBitScheme,
    RandomizedResponseScheme,
    SubsetScheme,
)
from hushtally_server.analysis.schemes.split import DEFAULT_HALVINGS
from hushtally_server.analysis.schemes.subset import best_size
from hushtally_shared.definition import CollectionSpec, Definition
from hushtally_shared.limits import MAX_HASHED_TYPES
from hushtally_shared.mechanisms import (
    Hadamard,
    Mechanism,
    OneBit,
    RandomizedResponse,
    Split,
    Subset,
)
from hushtally_shared.seeds import format_seed


def candidates(types: int, epsilon: float) -> list[tuple[Mechanism, float]]:
    """The mechanisms that can estimate and fit the limits, each with its variance, least first."""
    found: list[tuple[Mechanism, float]] = [
        (RandomizedResponse(), RandomizedResponseScheme(types, epsilon).uniform_variance()),
        (Hadamard(), HadamardScheme(types, epsilon).uniform_variance()),
    ]
    if types <= MAX_HASHED_TYPES:
        found.append((OneBit(), OneBitScheme(types, epsilon).uniform_variance()))
        # A subset of one is randomized response, at a higher cost.
        if (size := best_size(types, epsilon)) > 1:
            found.append((Subset(size=size), SubsetScheme(types, epsilon, size).uniform_variance()))
    # Rounding leaves exact ties, as with two types, to the simplest mechanism.
    return sorted(found, key=lambda candidate: float(f"{candidate[1]:.9e}"))


def complete(spec: CollectionSpec) -> Definition:
    """The full definition, with whatever the spec leaves of its mechanism filled in."""
    mechanism = spec.mechanism
    match mechanism:
        case None:
            mechanism = candidates(spec.types, spec.epsilon)[0][0]
        case Subset(size=None):
            mechanism = Subset(size=best_size(spec.types, spec.epsilon))
        case Split(seeds=None):
            seeds = [format_seed(secrets.randbits(64)) for _ in range(DEFAULT_HALVINGS)]
            mechanism = Split(seeds=seeds)
    return Definition.of(spec.model_copy(update={"mechanism": mechanism}))
