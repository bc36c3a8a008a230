"""Moments of a tally, from a mechanism's definition and none of the schemes' algebra."""

import itertools
import math
from collections import Counter

import numpy as np


def outcomes(definition):
    """Every kind of report: what it adds to the tally, and its probability under each type."""
    mechanism, types, odds = definition.mechanism, definition.types, math.exp(definition.epsilon)
    if mechanism.kind == "one_bit":
        added = np.array(list(itertools.product([0, 1], repeat=types)))
    elif mechanism.kind == "subset":
        subsets = itertools.combinations(range(types), mechanism.size)
        added = np.array([[x in subset for x in range(types)] for subset in subsets], dtype=int)
    elif mechanism.kind == "randomized_response":
        added = np.eye(types)
    elif mechanism.kind == "multibit_hadamard":
        return _parity_outcomes(types, mechanism.bits, odds)
    elif mechanism.kind == "hadamard":
        rows = range(1, 1 << (types - 1).bit_length())
        named = [[(r & x).bit_count() % 2 == s for x in range(types)] for r in rows for s in (0, 1)]
        return np.eye(len(named)), _normalized(np.where(named, odds, 1))
    elif mechanism.kind == "square_wave":
        channel = np.array(mechanism.channel(0, types, definition.epsilon))
        return np.eye(len(channel)), channel
    else:
        stacked = np.vstack(mechanism.matrices)
        return np.eye(len(stacked)), _normalized(stacked)
    return added, _normalized(np.where(added, odds, 1))


def _parity_outcomes(types, bits, odds):
    """Each (row, bit) keeps the types that have that bit. Equal sets of types are merged."""
    rows = range(1 << (types - 1).bit_length())
    halves = [[(r & x).bit_count() % 2 == s for x in range(types)] for r in rows for s in (0, 1)]
    ways = Counter({(True,) * types: 1})
    for _ in range(bits):
        before, ways = ways, Counter()
        for (kept, count), half in itertools.product(before.items(), halves):
            ways[tuple(np.logical_and(kept, half))] += count
    added = np.array(list(ways), dtype=int)
    return added, _normalized(np.where(added, odds, 1) * np.array(list(ways.values()))[:, None])


def _normalized(weights):
    return weights / weights.sum(axis=0)


def moments(definition, shares):
    """The mean and the covariance of what one report adds to the tally."""
    added, channel = outcomes(definition)
    chances = channel @ shares
    mean = chances @ added
    return mean, (added - mean).T @ ((added - mean) * chances[:, None])
