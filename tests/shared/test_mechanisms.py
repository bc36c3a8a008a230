import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from hushtally_shared.mechanisms import Matrix, Mechanism
from hushtally_shared.seeds import format_seed, position, word
from tests.shared.vectors import CHANNELS as VECTORS


@pytest.mark.parametrize("vector", VECTORS, ids=lambda v: f"{v['mechanism']['kind']}-{v['seed']}")
def test_channel_matches_the_vectors(vector):
    mechanism = TypeAdapter(Mechanism).validate_python(vector["mechanism"])
    mechanism.check(vector["types"], vector["epsilon"])
    channel = mechanism.channel(int(vector["seed"], 16), vector["types"], vector["epsilon"])
    # The vectors are rounded to 12 places.
    np.testing.assert_allclose(channel, vector["channel"], rtol=0, atol=1e-12)


def test_words_are_splitmix64():
    assert [format_seed(word(0, j)) for j in (0, 1)] == ["e220a8397b1dcdaf", "6e789e6aa1b965f4"]


@given(st.integers(0, 2**64 - 1), st.integers(2, 70))
def test_position_is_the_rank_by_word(seed, types):
    order = sorted(range(types), key=lambda x: (word(seed, x), x))
    assert [position(seed, x, types) for x in order] == list(range(types))


@pytest.mark.parametrize(
    ("matrices", "cause"),
    [
        ([[[0.8, 0.2], [0.2, 0.8]]], "does not meet epsilon"),
        ([[[0.5, 0.5], [0.5, 0.5]], [[1, 0.9], [0, 0.1]]], "matrix 1 does not meet epsilon"),
        ([[[0.5, 0.5], [0.5, 0.5], [5e-324, 1.5e-323]]], "row 2"),
        ([[[0.5, 0.5], [0.4, 0.5]]], "column 0 of matrix 0 sums to 0.9"),
        ([[[0.5, 0.5, 0.5], [0.5, 0.5, 0.5]]], "of 2 numbers"),
        ([[[1, 1]]], "at least 2 signals"),
        ([[[0.5] * 125_001] * 2], "limit is 250,000"),
    ],
)
def test_a_bad_matrix_is_refused(matrices, cause):
    with pytest.raises(ValueError, match=cause):
        Matrix(matrices=matrices).check(2, 1.0)


def test_a_matrix_exactly_at_epsilon_passes_and_just_past_it_fails():
    high = math.e / (1 + math.e)
    mechanism = Matrix(matrices=[[[high, 1 - high], [1 - high, high]]])
    mechanism.check(2, 1.0)
    with pytest.raises(ValueError, match="does not meet epsilon"):
        mechanism.check(2, 1 - 1e-8)


def test_a_signal_of_probability_zero_cannot_be_sent():
    mechanism = Matrix(matrices=[[[0.6, 0.4], [0, 0], [0.4, 0.6]]])
    assert [s for s in range(-1, 4) if mechanism.can_send(0, s, 2)] == [0, 2]
