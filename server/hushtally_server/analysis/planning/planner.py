"""How many users a question needs, and with which mechanism."""

import math

import numpy as np
from scipy import optimize, special

from hushtally_server.analysis.planning import power
from hushtally_server.analysis.planning.choice import candidates
from hushtally_server.analysis.schemes import MECHANISMS
from hushtally_server.analysis.tally import Floats
from hushtally_shared.mechanisms import Mechanism
from hushtally_shared.questions import PlanRequest
from hushtally_shared.results import Plan, PlanOption


def plan(request: PlanRequest) -> Plan:
    """Plan for the default tests, or the unbiased estimate, near the uniform distribution.

    A test is planned for the hardest change at its distance: one spread evenly over the types.
    """
    options = [_option(request, mechanism, cost) for mechanism, cost in _costs(request)]
    options.sort(key=lambda option: (option.reports, float(f"{option.distance:.9e}")))
    return Plan(goal=request.goal, options=options, summary=_summary(request, options[0]))


def _costs(request: PlanRequest) -> list[tuple[Mechanism, float]]:
    """For each mechanism, reports × distance², which is constant."""
    types = math.prod(request.sizes)
    offers = [(m, MECHANISMS[m.kind]) for m in candidates(types, request.epsilon)]
    mechanisms = [(m, v) for m, entry in offers if (v := entry.variance(m, types, request.epsilon))]
    if request.goal == "estimate":
        # Half the sum of T absolute Gaussian errors, each of variance (1 − 1/T) × the mechanism's.
        return [(m, variance * types * (types - 1) / (2 * math.pi)) for m, variance in mechanisms]
    df = types - 1
    if request.goal == "independence":
        df -= sum(size - 1 for size in request.sizes)
    shift = power.noncentrality(df, request.significance, request.power)
    costs = [(m, shift * variance / power.squared_length(types)) for m, variance in mechanisms]
    if request.goal != "independence":
        costs += [
            (m, _average_cost(*entry.sample_noncentralities(m, types, request.epsilon), request))
            for m, entry in offers
            if entry.sample_noncentralities
        ]
    # The difference of two halves has 4 times the variance of the whole.
    return [(m, cost * (4 if request.goal == "two-sample" else 1)) for m, cost in costs]


def _average_cost(df: int, shifts: Floats, request: PlanRequest) -> float:
    """The cost at which the power, averaged over the parameters that may be drawn, is as asked."""
    critical = special.chdtri(df, request.significance)
    # With 4 types every halving may miss the change, and then no number of users helps.
    target = min(request.power, (shifts > 0).mean() - 1e-6)

    def shortfall(log_cost: float) -> float:
        shift = np.minimum(math.exp(log_cost) * shifts, 1e4)
        return float(target - 1 + special.chndtr(critical, df, shift).mean())

    typical = -math.log(shifts.mean())
    if shortfall(typical - 20) <= 0:
        return 0.0
    return math.exp(optimize.brentq(shortfall, typical - 20, typical + 20, xtol=1e-4))


def _option(request: PlanRequest, mechanism: Mechanism, cost: float) -> PlanOption:
    if request.distance is not None:
        slices = 2 if request.goal == "two-sample" else 1
        reports = slices * max(1, math.ceil(cost / request.distance**2 / slices))
        return PlanOption(
            mechanism=mechanism, reports=reports, distance=request.distance, margin=None
        )
    assert request.reports is not None  # The request holds one of the two.
    distance = math.sqrt(cost / request.reports)
    return PlanOption(mechanism=mechanism, reports=request.reports, distance=distance, margin=None)


def _summary(request: PlanRequest, best: PlanOption) -> str:
    users = f"{best.reports:,} users" + (", half in each slice," * (request.goal == "two-sample"))
    related = request.goal == "independence"
    farthest = power.farthest_from_independence(request.sizes) if related else 1
    if request.reports and best.distance > farthest:
        return f"{users} are too few for this question with any mechanism."
    share = f"{100 * best.distance:.2g}%" if best.distance < 0.1 else f"{best.distance:.0%}"
    if request.goal == "estimate":
        return (
            f"With {best.mechanism.kind}, {users} give an estimate that typically puts {share} "
            "of users under the wrong answers."
        )
    return (
        f"With {best.mechanism.kind}, {users} give a chance of {100 * request.power:g}% to find "
        f"a difference that moves {share} of users to other answers."
    )
