"""A definition for every registered mechanism, so that the SDK's tests and audit cover them all."""

import math
import random

from hushtally_server.analysis.schemes import MECHANISMS
from tests.client.impostor import define

KINDS = list(MECHANISMS)


def tight_matrices(types, epsilon):
    """Three signals, whose likelihood ratios between the first and last type are e^ε, 1, e^−ε."""
    low = 0.8 / (1 + math.exp(epsilon))
    high = low * math.exp(epsilon)
    rising = [low + (high - low) * x / (types - 1) for x in range(types)]
    matrix = [rising[::-1], [0.2] * types, rising]
    return [matrix, matrix[::-1]]


# The registry has no default for a parameter that only a definition's author can give.
AUTHORS_PARAMETERS = {"matrices": tight_matrices}


def mechanism_of(kind, types, epsilon):
    entry = MECHANISMS[kind]
    given = {name: AUTHORS_PARAMETERS[name](types, epsilon) for name in entry.required_parameters}
    return entry.complete(given, types, epsilon, random.Random(0).randbytes).model_dump()


def fields_of(kind, types, epsilon=1.0):
    feature = {"name": "x", "labels": [f"label-{x}" for x in range(types)]}
    if not MECHANISMS[kind].model.in_release_0_1:
        feature["other"] = "label-0"
    return {
        "features": [feature],
        "epsilon": epsilon,
        "mechanism": mechanism_of(kind, types, epsilon),
    }


def definition_of(kind, types, epsilon=1.0):
    return define(**fields_of(kind, types, epsilon))
