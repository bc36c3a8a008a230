"""A slice of the calibration study, by the study's own rules and seeds."""

import pytest

from hushtally_server.analysis.hypotheses import p_values
from studies.calibration import grid
from studies.cells import Cell, run, settle
from studies.setups import ESTIMATING_KINDS, KINDS

SLICE = [
    Cell("identity", "randomized_response", (100,), 4, 50, "zipf"),
    Cell("identity", "one_bit", (1024,), 0.25, 1_000, "rare"),
    Cell("identity", "hadamard", (2, 3, 4), 1, 5_000, "zipf", kept=2),
    Cell("identity", "split", (100,), 4, 10**6, "rare"),
    Cell("two-sample", "subset", (10,), 1, 2_000, "zipf", ratio=5),
    Cell("two-sample", "subset", (100,), 8, 50, "zipf"),
    Cell("two-sample", "subset", (100,), 4, 50, "zipf"),
    Cell("two-sample", "matrix", (2,), 4, 1_000, "rare"),
    Cell("independence", "one_bit", (3, 3), 1, 5_000, "rare"),
    Cell("intervals", "randomized_response", (10,), 4, 1_000, "empty"),
    Cell("intervals", "subset", (4, 5), 1, 1_000, "rare", kept=1),
]


@pytest.mark.parametrize("cell", SLICE, ids=lambda cell: f"{cell.test}-{cell.kind}")
def test_a_cell_meets_its_targets(cell):
    assert settle(cell).miss is None


def test_the_study_catches_the_chi_square_law_where_it_fails(monkeypatch):
    monkeypatch.setattr(p_values, "needs_simulation", lambda *_, **__: False)
    sparse = Cell("identity", "randomized_response", (1024,), 8, 50, "zipf")
    assert run(sparse, 2_000).miss == "too many alarms"


def test_the_grid_has_every_test_of_every_mechanism():
    wanted = {(test, kind) for test in ("identity", "two-sample") for kind in KINDS}
    wanted |= {(test, kind) for test in ("independence", "intervals") for kind in ESTIMATING_KINDS}
    assert {(cell.test, cell.kind) for cell in grid()} == wanted
