"""The server's own choice of a mechanism and its parameters."""

import math

from hushtally_server.analysis.schemes import MECHANISMS
from hushtally_shared.definition import CollectionSpec, Definition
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


def complete(spec: CollectionSpec) -> Definition:
    """Fill in whatever a spec leaves open of its mechanism, as the server does on `create`.

    Parameters
    ----------
    spec : CollectionSpec
        A collection as its author wrote it. Without a mechanism, it gets the one whose estimates
        have the least variance.

    Returns
    -------
    Definition
        The open collection, with every parameter and its fingerprint.

    References
    ----------
    M. Ye and A. Barg, "Optimal schemes for discrete distribution estimation under locally
    differential privacy", 2018.

    Examples
    --------
    >>> digit = {"name": "digit", "labels": list("0123456789")}
    >>> complete(CollectionSpec(name="digits", features=[digit], epsilon=1.0)).mechanism
    Subset(kind='subset', size=3)
    """
    mechanism = spec.mechanism or candidates(spec.types, spec.epsilon)[0]
    if not mechanism.complete:
        mechanism = MECHANISMS[mechanism.kind].complete(dict(mechanism), spec.types, spec.epsilon)
    return Definition.of(spec.model_copy(update={"mechanism": mechanism}))
