"""Labels and flags in a questionnaire's tables."""

import numpy as np
import pytest

from hushtally_client._core.sampler import value_randomizer
from hushtally_server import analysis
from hushtally_server.analysis import BadQuestion, Design, NoReports, complete
from hushtally_server.analysis.cell_layout import product
from hushtally_shared.definition import CollectionSpec

LABELS = {"os": [0.6, 0.3, 0.1], "theme": [0.2, 0.7, 0.1], "size": [0.5, 0.25, 0.25]}
FLAGS = {"export": 0.1, "sync": 0.6, "search": 0.9}
FEATURES = [
    *({"name": name, "labels": list("abc"), "other": "c"} for name in LABELS),
    {"name": "used", "kind": "flags", "labels": list(FLAGS)},
]
TABLES = [["os", "theme"], ["os"], {"features": ["size", "used"], "flags": ["sync"]}]
DEFINITION = complete(CollectionSpec(name="q", epsilon=1.0, features=FEATURES, tables=TABLES))
DESIGN = Design.of(DEFINITION)


def draw(reports, rng, **flags):
    shares = LABELS | {f"used:{flag}": [1 - p, p] for flag, p in (FLAGS | flags).items()}
    tables = [DESIGN.table_design(index) for index in range(len(DESIGN.tables))]
    truth = [product([np.array(shares[f.name]) for f in table.features]) for table in tables]
    return DESIGN.scheme.draw(truth, reports, rng)


def test_the_sdks_signals_give_back_the_truth():
    seeds = np.random.default_rng(1).integers(2**64, size=30_000, dtype=np.uint64)
    randomize = value_randomizer(DEFINITION)
    signals = [randomize(seed, [[1], [0], [2], [1, 0, 1]]) for seed in seeds.tolist()]
    tally = DESIGN.scheme.tally(seeds, signals)
    truth = [[0, 1, 0], [1, 0, 0], [0, 0, 1], [1, 0, 1]]
    for result, shares in zip(analysis.overview(DESIGN, tally).estimates, truth, strict=True):
        for cell, share in zip(result.cells, shares, strict=True):
            # The coins can't be seeded. One cell in 10⁹ is six standard errors off.
            assert abs(cell.estimate - share) < 6 * cell.stderr
    joint = analysis.estimate(
        DESIGN, tally, features=["theme", "os"], method="mle", reports=lambda: [(seeds, signals)]
    )
    assert max(joint.cells, key=lambda cell: cell.estimate).value == {"os": "b", "theme": "a"}


@pytest.mark.parametrize(("feature", "truth"), [("os", LABELS["os"]), ("used", [*FLAGS.values()])])
def test_the_stated_error_is_the_simulated_one(feature, truth):
    rng = np.random.default_rng(2)
    runs = [
        analysis.estimate(DESIGN, draw(20_000, rng), features=feature, method="unbiased").cells
        for _ in range(800)
    ]
    scores = np.array(
        [[(c.estimate - p) / c.stderr for c, p in zip(cells, truth, strict=True)] for cells in runs]
    )
    # Over 800 runs a mean has the standard error 0.035, and a deviation 0.025. This allows four.
    assert np.abs(scores.mean(axis=0)).max() < 0.14
    assert np.abs(scores.std(axis=0) - 1).max() < 0.1


def test_a_feature_in_two_tables_uses_both():
    tally = draw(20_000, np.random.default_rng(3))
    pooled = analysis.estimate(DESIGN, tally, features="os")
    parts = DESIGN.parts(tally, ["os"])
    alone = [analysis.estimate(part.design, part.tally, features="os") for part in parts]
    assert pooled.reports == sum(each.reports for each in alone) < tally.reports
    best = sum(each.cells[0].stderr ** -2 for each in alone) ** -0.5
    # The weights are set at the uniform distribution, which costs a little elsewhere.
    assert pooled.cells[0].stderr == pytest.approx(best, rel=0.03)


def test_a_moved_flag_is_named():
    rng = np.random.default_rng(4)
    a, b = draw(100_000, rng), draw(100_000, rng, export=0.3)
    for result, shares in (
        (analysis.two_sample_test(DESIGN, a, b, features="used"), (0.1, 0.3)),
        (analysis.identity_test(DESIGN, b, FLAGS, features="used"), (0.3, 0.1)),
    ):
        assert result.reject
        assert result.drivers[0].value == {"used": "export"}
        # A share's standard error is about 0.015 here.
        driver = result.drivers[0]
        assert (driver.observed, driver.expected) == pytest.approx(shares, abs=0.06)
        assert "used = export" in result.summary


def test_flags_past_every_simulation_are_not_called_no_difference():
    rng = np.random.default_rng(8)
    a, b = draw(2_000, rng, export=0), draw(2_000, rng, export=1)
    result = analysis.two_sample_test(DESIGN, a, b, features="used", significance=1e-9)
    assert (result.reject, result.simulations) == (False, 99_999)
    assert "export are more extreme than every simulation" in result.summary


def test_a_flag_is_tested_against_a_feature_of_its_table():
    tally = draw(50_000, np.random.default_rng(5))
    result = analysis.independence_test(DESIGN, tally, features=["used:sync", "size"])
    assert (result.features, result.df, result.reports) == (
        ["size", "used:sync"],
        2,
        tally.counts[2],
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "tables"),
        ({"features": ["os", "size"]}, "tables"),
        ({"features": ["size", "used"]}, "tables"),
        ({"features": ["oss"]}, "there is no feature 'oss'"),
        ({"features": ["os", "os"]}, "once"),
        ({"features": []}, "once"),
        ({"features": ["os"], "candidates": ["a"]}, "candidates is for one text feature"),
        ({"features": ["used"], "quantiles": [0.5]}, "quantiles is for one number feature"),
    ],
)
def test_a_question_that_does_not_fit_says_why(options, cause):
    with pytest.raises(BadQuestion, match=cause):
        analysis.estimate(DESIGN, draw(100, np.random.default_rng(6)), **options)


@pytest.mark.parametrize(
    ("expected", "cause"),
    [
        ("uniform", "flags of 'used'"),
        ([0.5], "flags of 'used'"),
        ({"sync": 60}, "must be from 0 to 1"),
        ({"sink": 0.6}, "'sink'"),
        ({}, "empty"),
    ],
)
def test_flags_need_a_share_for_each_label_named(expected, cause):
    with pytest.raises(BadQuestion, match=cause):
        analysis.identity_test(
            DESIGN, draw(99, np.random.default_rng(7)), expected, features="used"
        )


def test_an_overview_of_one_report_says_what_is_unknown():
    seed = next(seed for seed in range(999) if DEFINITION.table_picker()(seed)[0] == 2)
    tally = DESIGN.scheme.tally([seed], [0])
    os, _, size, used = analysis.overview(DESIGN, tally).estimates
    assert (os.reports, os.cells, len(os.warnings), size.reports) == (0, [], 1, 1)
    assert [cell.stderr is None for cell in used.cells] == [True, False, True]
    with pytest.raises(NoReports):
        analysis.estimate(DESIGN, tally, features="os")
