from typing import get_args

import pytest

from hushtally_server.analysis import plan, scheme_for
from hushtally_server.analysis.planning.choice import candidates
from hushtally_server.analysis.schemes import MECHANISMS, list_mechanisms
from hushtally_shared.mechanisms import Mechanism
from hushtally_shared.questions import PlanRequest
from studies import calibration, setups


def test_every_mechanism_of_the_protocol_has_an_entry_under_its_kind():
    models = get_args(get_args(Mechanism)[0])
    expected = {model.model_fields["kind"].default: model for model in models}
    assert {kind: entry.model for kind, entry in MECHANISMS.items()} == expected


@pytest.mark.parametrize("about", list_mechanisms().mechanisms, ids=lambda about: about.kind)
def test_a_listed_mechanism_has_the_scheme_that_it_describes(about):
    mechanism = setups.define(about.kind, (6,), 1).mechanism
    scheme = scheme_for(mechanism, 6, 1)
    assert (scheme.kind, scheme.signals) == (about.kind, mechanism.signal_count(6))
    assert (scheme.can_estimate, scheme.needs_reports) == (about.can_estimate, about.needs_reports)
    with pytest.raises(ValueError, match=f"at most {about.max_types:,} types"):
        mechanism.check(about.max_types + 1, 1)


def test_every_mechanism_is_calibrated():
    assert {cell.kind for cell in calibration.grid()} >= set(MECHANISMS)


def test_a_mechanism_that_release_0_1_lacks_is_neither_chosen_nor_planned(monkeypatch):
    monkeypatch.setattr(MECHANISMS["subset"].model, "in_release_0_1", False)
    options = plan(PlanRequest(sizes=[100], epsilon=1, goal="identity", distance=0.1)).options
    assert "subset" not in [option.mechanism.kind for option in options]
    assert setups.define(None, (100,), 1).mechanism.kind == "hadamard"
    assert candidates(100, 1, release_0_1_only=False)[0].kind == "subset"
