"""Text and Hadamard with several bits: false alarms, coverage, variance and stolen shares.

Run `python -m studies.text calibration` or `python -m studies.text power`.
"""

import argparse
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from hushtally_server import analysis
from hushtally_server.analysis.schemes import HadamardScheme, MultibitHadamardScheme
from hushtally_server.analysis.schemes.multibit_hadamard import best_bits
from hushtally_server.analysis.tally import Floats
from hushtally_shared.limits import MAX_TYPES
from hushtally_shared.results import Estimate
from studies import setups
from studies.scenarios import LEAST_COVERAGE, LEAST_RATE, LEVEL, MANY_REPORTS
from studies.text_populations import MOST_BY_USER, Population, design, tally_by_user

RUNS = 120
EPSILONS = (1, 2, 3, 4)
MOST_HADAMARD_EXCESS, MOST_TEXT_EXCESS = 0.05, 0.15
#: What a candidate may take of a string that it collides with, in its own standard errors.
MOST_TAKEN = 0.5
FIGURES = (
    "identity alarms",
    "two-sample alarms",
    "false discoveries",
    "coverage",
    "of the first",
    "of the rest",
)


@dataclass(frozen=True)
class Scenario:
    shape: str
    candidates: int
    epsilon: float
    reports: int  # Slice b of the two-sample test has three times as many.


SCENARIOS = [
    Scenario("skewed", 10, 2, 3_000),
    Scenario("skewed", 1_000, 4, 10**6),
    Scenario("skewed", 30, 10, 1_000),
    Scenario("spiky", 3, 0.5, 5_000),
    Scenario("spiky", 100, 2, 10**5),
    Scenario("sparse", 1, 4, 200),
    Scenario("sparse", 100, 6, 300),
    Scenario("unnamed", 100, 4, 10**7),
]


def measure(scenario: Scenario, runs: int) -> Floats:
    """A row of `FIGURES` for each run. Each run has strings, and so collisions, of its own."""
    rng, questionnaire = setups.generator(*astuple(scenario), runs), design(scenario.epsilon)
    rows = []
    for _ in range(runs):
        people = Population.of(scenario.shape, scenario.candidates, rng)
        a, b = (people.tally(scenario.epsilon, scenario.reports * k, rng) for k in (1, 3))
        named, truth = people.candidates, people.truth
        found = analysis.estimate(questionnaire, a, candidates=named)
        covered = (_column(found, "low") <= truth) & (truth <= _column(found, "high"))
        discovered, rest = _column(found, "above_noise") > 0, max(1 - truth.sum(), 0)
        rows.append(
            [
                analysis.identity_test(questionnaire, a, truth, candidates=named).reject,
                analysis.two_sample_test(questionnaire, a, b, candidates=named).reject,
                np.count_nonzero(discovered & (truth == 0)) / max(discovered.sum(), 1),
                covered.mean(),
                covered[0],
                found.rest is not None and found.rest.low - 1e-12 <= rest <= found.rest.high,
            ]
        )
    return np.array(rows, dtype=float)


def faults(rows: Floats) -> list[str]:
    """The figures that are worse than their stated rate by over three standard errors."""
    means, margin = rows.mean(axis=0), 3 * math.sqrt(LEVEL * (1 - LEVEL) / len(rows))
    broken = np.append(means[:3] > LEVEL + margin, means[3:] < 1 - LEVEL - margin)
    broken[3] = means[3] < LEAST_COVERAGE if rows[:, 3].std() < 0.1 else broken[3]
    return [name for name, is_broken in zip(FIGURES, broken, strict=True) if is_broken]


def calibration(runs: int = RUNS) -> bool:
    """Print the table, and tell whether every figure keeps its bound."""
    table, many, missed = [], [], []
    for scenario in SCENARIOS:
        rows = measure(scenario, runs)
        missed += [f"{name}: {scenario}" for name in faults(rows)]
        many += [rows] * (scenario.reports >= MANY_REPORTS)
        shape, candidates, epsilon, reports = astuple(scenario)
        table.append([f"`{shape}`", f"{candidates:,}", epsilon, f"{reports:,}", *_rates(rows)])
    together = np.vstack(many)
    table.append(["all", "", "", f"≥ {MANY_REPORTS:,}", *_rates(together)])
    # One scenario has too few runs to show that a test is timid, or that one interval covers.
    means = together.mean(axis=0)
    timid = means[:2].mean() < LEAST_RATE
    missed += faults(together) + ["too few alarms"] * int(timid)
    missed += ["low coverage"] * int(means[3:].min() < LEAST_COVERAGE)
    _print_table(["population", "candidates", "ε", "reports", *FIGURES], table)
    return _report(missed)


def optimum(epsilon: float) -> float:
    """The least n × variance of a rare type's share among very many (Ye and Barg, 2018)."""
    return 4 * math.exp(epsilon) / math.expm1(epsilon) ** 2


def hadamard_variance(epsilon: float, runs: int) -> float:
    """n × the mean squared error of a type, with users simulated one by one."""
    scheme = MultibitHadamardScheme(MAX_TYPES, epsilon, best_bits(MAX_TYPES, epsilon))
    truth, rng = setups.marginal("zipf", MAX_TYPES), setups.generator("hadamard", epsilon)
    users = (rng.choice(MAX_TYPES, MOST_BY_USER, p=truth) for _ in range(runs))
    errors = [scheme.unbiased(tally_by_user(scheme, own, rng).rates) - truth for own in users]
    return MOST_BY_USER * float(np.mean(np.square(errors)))


def text_variance(epsilon: float, candidates: int, reports: int, runs: int) -> float:
    """n × the mean squared error of a candidate in a skewed population."""
    rng, errors = setups.generator("text", epsilon, candidates, reports), []
    for _ in range(runs):
        people = Population.of("skewed", candidates, rng)
        errors.append(_column(_unbiased(people, epsilon, reports, rng), "estimate") - people.truth)
    return reports * float(np.mean(np.square(errors)))


def shares_taken(epsilon: float, reports: int, runs: int) -> tuple[float, float, float]:
    """The mean estimates of empty candidates that collide with each popular string.

    These are for the named string and the unnamed one, and then comes their standard error.
    """
    rng, rows = setups.generator("taken", epsilon, reports), []
    for _ in range(runs):
        people, kinds = Population.colliding(1_000, rng)
        found = _unbiased(people, epsilon, reports, rng)
        shares, errors = _column(found, "estimate"), _column(found, "stderr")
        rows.append(
            [shares[kinds == 1].mean(), shares[kinds == 2].mean(), errors[kinds > 0].mean()]
        )
    named, unnamed, error = np.mean(rows, axis=0).tolist()
    return named, unnamed, error


def power(runs: int = RUNS) -> bool:
    """Print the tables, and tell whether every figure keeps its bound."""
    return _report(_print_variances(max(runs // 4, 1)) + _print_shares_taken(max(runs // 4, 1)))


def _print_variances(runs: int) -> list[str]:
    table, missed = [], []
    for epsilon in EPSILONS:
        scheme = MultibitHadamardScheme(MAX_TYPES, epsilon, best_bits(MAX_TYPES, epsilon))
        best, simulated = optimum(epsilon), hadamard_variance(epsilon, runs)
        text = text_variance(epsilon, 1_000, MOST_BY_USER, runs)
        if max(simulated, scheme.uniform_variance()) > best * (1 + MOST_HADAMARD_EXCESS):
            missed.append(f"the variance of several bits at ε = {epsilon}")
        if text > best * (1 + MOST_TEXT_EXCESS):
            missed.append(f"the variance of text at ε = {epsilon}")
        variances = (
            HadamardScheme(MAX_TYPES, epsilon).uniform_variance(),
            scheme.uniform_variance(),
            simulated,
            text,
            text_variance(epsilon, 1_000, 10**7, runs),
            text_variance(epsilon, 10_000, MOST_BY_USER, -(-runs // 6)),
        )
        table.append([epsilon, scheme.bits, f"{best:.3g}", *(f"{v / best:.3f}" for v in variances)])
    header = ["ε", "bits", "optimum", "one bit", "several bits, formula", "simulated"]
    texts = ["text, 1,000 candidates", "at 10⁷ reports", "10,000 candidates"]
    _print_table(header + texts, table)
    return missed


def _print_shares_taken(runs: int) -> list[str]:
    table, missed = [], []
    for epsilon, reports in ((1, 3_000), (1, 20_000), (2, 10**4), (2, 10**5), (4, 10**7)):
        *taken, error = shares_taken(epsilon, reports, runs)
        # With the fewest reports the outlier is within the noise, which the page states as a limit.
        bounded = taken if reports > 3_000 else taken[:1]
        if max(map(abs, bounded)) > MOST_TAKEN * error:
            missed.append(f"a share is taken at ε = {epsilon} with {reports:,} reports")
        table.append([epsilon, f"{reports:,}", *(f"{100 * x:.3f}" for x in (*taken, error))])
    header = ["ε", "reports", "of a candidate's 50", "of an unnamed string's 30", "standard error"]
    _print_table(header, table)
    return missed


def _unbiased(
    people: Population, epsilon: float, reports: int, rng: np.random.Generator
) -> Estimate:
    tally = people.tally(epsilon, reports, rng)
    return analysis.estimate(
        design(epsilon), tally, candidates=people.candidates, method="unbiased"
    )


def _column(estimate: Estimate, name: str) -> Floats:
    return np.array([getattr(cell, name) for cell in estimate.cells], dtype=float)


def _rates(rows: Floats) -> list[str]:
    return [f"{rate:.1%}" for rate in rows.mean(axis=0)]


def _print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for line in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, line)) + " |")
    print()


def _report(missed: list[str]) -> bool:
    for fault in missed:
        print(f"out of bounds: {fault}")
    return not missed


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Print the figures of docs/text.md.")
    parser.add_argument("study", choices=["calibration", "power"])
    parser.add_argument("--runs", type=int, default=RUNS, help="for each scenario")
    options = parser.parse_args(arguments)
    # Once a large block has been freed, glibc reuses memory for smaller ones and stops mapping each
    # anew. That makes thousands of fits in a row three times as fast.
    np.empty(2**21)
    return int(not {"calibration": calibration, "power": power}[options.study](options.runs))


if __name__ == "__main__":
    sys.exit(main())
