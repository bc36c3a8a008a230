"""The split scheme: a matrix scheme with one two-row matrix for each halving."""

import math
from collections.abc import Sequence

import numpy as np

from hushtally_server.analysis.numerics import kernels
from hushtally_server.analysis.schemes.matrix import MatrixScheme

DEFAULT_HALVINGS = 8


class SplitScheme(MatrixScheme):
    kind = "split"
    can_estimate = False

    def __init__(self, types: int, epsilon: float, halvings: Sequence[int]) -> None:
        words = kernels.words(np.array(halvings, dtype=np.uint64), types)
        inside = words < np.sort(words, axis=1)[:, types // 2, None]
        flip = 1 / (1 + math.exp(epsilon))
        super().__init__(np.where(np.stack([~inside, inside], axis=1), 1 - flip, flip))
