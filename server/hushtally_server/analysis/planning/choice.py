"""The server's own choice of a mechanism and its parameters."""

import math

from hushtally_server.analysis.schemes import MECHANISMS
from hushtally_shared.mechanisms import Mechanism


def candidates(types: int, epsilon: float, *, release_0_1_only: bool = True) -> list[Mechanism]:
    """The mechanisms that the server offers, with the least variance first.

    Those that have no single variance come last. `release_0_1_only` may be False only for a
    definition or a plan that uses a field which clients of release 0.1 refuse anyway.
    """
    offers = [
        entry.offer(types, epsilon)
        for entry in MECHANISMS.values()
        if entry.model.in_release_0_1 or not release_0_1_only
    ]

    def variance(mechanism: Mechanism) -> float:
        exact = MECHANISMS[mechanism.kind].variance(mechanism, types, epsilon)
        # Rounding keeps exact ties, as with two types, in the registry's order.
        return math.inf if exact is None else float(f"{exact:.9e}")

    return sorted((offer for offer in offers if offer is not None), key=variance)


def choose(
    given: Mechanism | None, types: int, epsilon: float, *, release_0_1_only: bool
) -> Mechanism:
    """The author's mechanism or else the best one, with all its parameters."""
    mechanism = given or candidates(types, epsilon, release_0_1_only=release_0_1_only)[0]
    if not mechanism.complete:
        mechanism = MECHANISMS[mechanism.kind].complete(dict(mechanism), types, epsilon)
    return mechanism
