"""What the server fills in of a questionnaire."""

import math

import numpy as np
import pytest

from hushtally_server.analysis import complete
from hushtally_server.analysis.planning.table_noise import mean_noise
from hushtally_server.analysis.schemes import MatrixScheme, scheme_for
from hushtally_shared import limits
from hushtally_shared.definition import CollectionSpec
from hushtally_shared.mechanisms import SquareWave
from studies.questionnaires import flags, labels

NUMBER = {"name": "start", "kind": "number", "low": 10, "high": 10_000, "scale": "log"}
TEXT = {"name": "version", "kind": "text"}
EVERY_KIND = [labels("os", 4), labels("theme", 3), flags("used", 5), NUMBER, TEXT]


def completed(features, epsilon=1.0, **fields):
    return complete(CollectionSpec(name="usage", features=features, epsilon=epsilon, **fields))


def shares(definition):
    return [table.share for table in definition.tables]


def test_each_kind_gets_its_mechanism():
    tables = completed(EVERY_KIND, 2.0, tables=[["os", "theme"]]).tables
    kinds = {table.features[0]: table.mechanism.kind for table in tables}
    assert kinds == {
        "os": "subset",
        "used": "randomized_response",
        "start": "square_wave",
        "version": "multibit_hadamard",
    }
    assert [table.hash for table in tables[-8:]] == list(range(8))


@pytest.mark.parametrize("epsilon", [8.0, 16.0])
def test_text_keeps_several_bits_where_randomized_response_would_blur_popular_strings(epsilon):
    assert {t.mechanism.kind for t in completed([TEXT], epsilon).tables} == {"multibit_hadamard"}


def test_a_number_beside_another_feature_is_labels():
    [table] = completed([labels("os", 2), NUMBER], tables=[["os", "start"]]).tables
    assert table.mechanism.kind == "subset"


def test_only_a_questionnaire_gets_several_bits_unasked():
    many = [labels("city", 5_000)]
    assert completed(many, 4.0).mechanism.kind == "hadamard"
    assert completed(many, 4.0, tables=[]).tables[0].mechanism.bits == 6
    assert completed(many, 4.0, mechanism={"kind": "multibit_hadamard"}).mechanism.bits == 6


def test_each_text_gets_a_salt_of_its_own():
    features = [TEXT, TEXT | {"name": "other"}]
    assert len({f.salt for _ in range(2) for f in completed(features).features}) == 4


@pytest.mark.parametrize("epsilon", [0.01, 1.0, 4.0, 16.0])
def test_completing_again_changes_nothing(epsilon):
    once = completed(EVERY_KIND, epsilon, tables=[["os", "theme"], ["os"]])
    written = once.model_dump(mode="json", exclude={"state", "fingerprint"})
    assert complete(once) == complete(CollectionSpec.model_validate(written)) == once
    assert math.fsum(shares(once)) == pytest.approx(1, abs=1e-12)
    assert all(share == round(share, 6) for share in shares(once))


def test_what_the_author_gave_is_kept():
    tables = [
        {"features": ["start"], "mechanism": {"kind": "square_wave", "size": 3}, "share": 0.123456},
        {"features": ["os"], "mechanism": {"kind": "split"}},
        {"features": ["used"], "flags": ["1"]},
        {"features": ["used"], "flags": ["3"]},
        {"features": ["version"], "share": 0.4},
    ]
    features = [*EVERY_KIND[:-1], TEXT | {"salt": "0123456789abcdef"}]
    definition = completed(features, 6.0, tables=tables)
    start, os = definition.tables[:2]
    assert (start.mechanism.size, start.share, os.mechanism.kind) == (3, 0.123456, "split")
    assert [t.flags for t in definition.tables if t.flags] == [["1"], ["3"], ["0", "2", "4"]]
    assert [t.share for t in definition.tables if t.features == ["version"]] == [0.05] * 8
    assert definition.features[-1].salt == "0123456789abcdef"
    assert math.fsum(shares(definition)) == pytest.approx(1, abs=1e-3)


def variance_of_a_flag(together, epsilon):
    """At a share of one half, under the best subset selection, from Ye and Barg's squared error."""
    types, odds = 2**together, math.exp(epsilon)
    size = np.arange(1, types)
    error = ((size * odds + types - size) ** 2 / (size * (types - size))).min()
    return error * (types - 1) / (odds - 1) ** 2 / 4


@pytest.mark.parametrize("epsilon", [0.5, 1.0, 2.0, 3.0, 4.0])
def test_flags_are_grouped_where_that_needs_fewer_users(epsilon):
    best = min(range(1, 7), key=lambda together: variance_of_a_flag(together, epsilon) / together)
    tables = completed([flags("used", 60)], epsilon).tables
    assert {len(table.flags) for table in tables} == {best}
    assert (best > 1) == (epsilon > 1)


def test_groups_of_flags_stay_within_the_limit_on_types():
    texts = [TEXT | {"name": f"text{index}"} for index in range(31)]
    definition = completed([*texts, labels("city", 65_536 - 40), flags("used", 16)], 8.0)
    # Two tables of 8 flags would be best, but only 40 types are left.
    assert [len(table.flags) for table in definition.tables if table.flags] == [3, 3, 3, 3, 2, 2]


def test_equal_features_get_equal_short_shares():
    assert shares(completed([labels(name, 5) for name in "abc"], tables=[])) == [
        0.334,
        0.333,
        0.333,
    ]


def test_a_feature_in_two_tables_needs_less_of_each():
    # The joint table serves both features, and only it serves the second.
    joint, alone = shares(completed([labels("a", 4), labels("b", 4)], tables=[["a", "b"], ["a"]]))
    assert joint > alone > 0.01
    features = [labels(name, 3) for name in "abcd"]
    ring = completed(features, tables=[["a", "b"], ["b", "c"], ["a", "c"]])
    pair, _ = shares(completed(features[1:], tables=[["b", "c"]]))
    # Each feature of the ring is in two tables, which together need what one table would.
    assert 2 * ring.tables[0].share / ring.tables[3].share == pytest.approx(pair / (1 - pair), 0.02)


def test_the_most_tables_fit_in_the_least_share_that_is_left():
    features = [labels("os", 2), *(flags(f"f{index}", 256) for index in range(15))]
    definition = completed(features, tables=[{"features": ["os"], "share": 0.996}])
    assert len(definition.tables) == 1 + 15 * 256
    assert min(shares(definition)) == limits.MIN_SHARE
    assert math.fsum(shares(definition)) == pytest.approx(1, abs=1e-12)


def test_the_noise_of_a_mean_is_the_same_by_either_route():
    wave = scheme_for(SquareWave(size=5), 17, 1.0)
    general = mean_noise(MatrixScheme(wave.matrices), (17,), 0)
    assert general.variance == pytest.approx(mean_noise(wave, (17,), 0).variance, rel=1e-6)
