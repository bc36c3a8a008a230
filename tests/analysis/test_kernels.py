import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard

from hushtally_server.analysis.numerics import kernels
from hushtally_shared.mechanisms import OneBit, Subset
from hushtally_shared.seeds import word

SEEDS = st.lists(st.integers(0, 2**64 - 1), max_size=6)


def supports(mechanism, seeds, signals, types):
    """From the channel: a report supports the types under which it has the higher probability."""
    rows = np.zeros((len(seeds), types), bool)
    for row, seed, signal in zip(rows, seeds, signals, strict=True):
        channel = np.array(mechanism.channel(int(seed), types, 1.0))
        row[:] = channel[signal] == channel.max()
    return rows


def unpack(rows, types):
    return np.unpackbits(rows, axis=1, count=types, bitorder="little")


def random_reports(count, signals):
    random = np.random.default_rng(0)
    return random.integers(2**64, size=count, dtype=np.uint64), random.integers(signals, size=count)


@given(SEEDS, st.integers(1, 40))
def test_words_are_those_of_the_shared_generator(seeds, count):
    expected = [[word(seed, index) for index in range(count)] for seed in seeds]
    assert kernels.words(np.array(seeds, np.uint64), count).tolist() == expected


@given(SEEDS, st.sampled_from([2, 3, 8, 9, 63, 64, 65, 200, 1024, 4096]), st.data())
def test_one_bit_support_follows_the_channel(seeds, types, data):
    signals = np.array([data.draw(st.integers(0, 1)) for _ in seeds], np.int64)
    reports = np.array(seeds, np.uint64), signals
    expected = supports(OneBit(), *reports, types)
    assert (unpack(kernels.pack_one_bit_support(*reports, types), types) == expected).all()
    assert (kernels.count_one_bit_support(*reports, types) == expected.sum(axis=0)).all()


@given(SEEDS, st.sampled_from([2, 3, 8, 9, 15, 16, 17, 64, 65, 130]), st.data())
def test_subset_support_follows_the_channel(seeds, types, data):
    size = data.draw(st.integers(1, types - 1))
    signals = np.array([data.draw(st.integers(0, types - 1)) for _ in seeds], np.int64)
    reports = np.array(seeds, np.uint64), signals
    expected = supports(Subset(size=size), *reports, types)
    assert (unpack(kernels.pack_subset_support(*reports, types, size), types) == expected).all()
    assert (kernels.count_subset_support(*reports, types, size) == expected.sum(axis=0)).all()


@pytest.mark.parametrize(("count", "types"), [(70_001, 3), (5_000, 100), (600, 4096)])
def test_many_reports_give_what_the_definitions_give(count, types):
    seeds, signals = random_reports(count, types)
    keys, size = kernels.words(seeds, types), types // 3
    named = (keys.argsort(axis=1).argsort(axis=1) - signals[:, None]) % types < size
    assert (kernels.count_subset_support(seeds, signals, types, size) == named.sum(axis=0)).all()
    assert (unpack(kernels.pack_subset_support(seeds, signals, types, size), types) == named).all()

    x, signals = np.arange(types, dtype=np.uint64), signals % 2
    equal = (keys[:, x // 64] >> x % 64) & 1 == signals[:, None]
    assert (kernels.count_one_bit_support(seeds, signals, types) == equal.sum(axis=0)).all()
    assert (unpack(kernels.pack_one_bit_support(seeds, signals, types), types) == equal).all()


def test_equal_reports_do_not_overflow_the_byte_counters():
    seeds, signals = np.full(70_000, 7, np.uint64), np.ones(70_000, np.int64)
    one = supports(OneBit(), seeds[:1], signals[:1], 10)[0]
    assert (kernels.count_one_bit_support(seeds, signals, 10) == 70_000 * one).all()


@pytest.mark.parametrize(("channels", "width"), [(1, 5), (7, 3), (65_535, 2)])
def test_channel_signals_are_counted_where_the_seed_says(channels, width):
    seeds, signals = random_reports(40_000, width)
    cells = [word(int(s), 0) % channels * width + y for s, y in zip(seeds, signals, strict=True)]
    counts = kernels.count_channel_signals(seeds, signals, channels, width)
    assert (counts == np.bincount(cells, minlength=channels * width)).all()


@pytest.mark.parametrize("shape", [(1,), (2,), (32,), (3, 64), (2, 3, 1024), (2048,), (0, 64)])
def test_the_transform_is_the_product_with_the_hadamard_matrix(shape):
    values = np.random.default_rng(0).integers(-1000, 1000, shape)
    assert np.array_equal(kernels.hadamard_transform(values), values @ hadamard(shape[-1]))


def test_memory_does_not_grow_with_the_reports():
    seeds, signals = random_reports(5_000, 2)
    tracemalloc.start()
    kernels.count_one_bit_support(seeds, signals, 4096)
    kernels.count_subset_support(seeds, signals, 4096, 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2**20  # All the words at once would take 156 MiB.
