import pytest

from hushtally_shared.questions import EstimateRequest

BOUND = {"coefficients": [1, 0], "max": 0.5}


@pytest.mark.parametrize(
    ("fields", "method"),
    [
        ({}, "mle"),
        ({"method": None}, "mle"),
        ({"features": ["os"]}, "projected"),
        ({"features": ["os"], "method": None, "constraints": []}, "projected"),
        ({"features": ["os"], "constraints": [BOUND]}, "mle"),
        ({"features": ["os"], "method": "mle"}, "mle"),
    ],
)
def test_an_estimate_of_some_features_is_projected_unless_asked_otherwise(fields, method):
    assert EstimateRequest.model_validate(fields).method == method
