"""The numbers of docs/concepts.md are those that the SDK's channel and the analysis give."""

import itertools
import math
import re
from pathlib import Path

import numpy as np

from hushtally_server.analysis import Design, Tally, complete, estimate
from hushtally_shared.definition import CollectionSpec

PAGE = " ".join((Path(__file__).parents[1] / "docs" / "concepts.md").read_text("utf-8").split())
LABELS = {"os": ["linux", "mac", "else"], "theme": ["light", "dark"]}
TYPES = [" ".join(labels) for labels in itertools.product(*LABELS.values())]
USER = TYPES.index("mac dark")
FEATURES = [{"name": name, "labels": labels} for name, labels in LABELS.items()]
DEFINITION = complete(CollectionSpec(name="desktop", features=FEATURES, epsilon=1.0))
DESIGN = Design.of(DEFINITION)


def test_the_worked_report():
    mechanism, seed = DEFINITION.mechanism, int(re.search(r"seed is `(\w+)`", PAGE)[1], 16)
    assert f"`{mechanism.kind}`, in which a signal names {mechanism.size} types" in PAGE
    assert f"which is type {USER}." in PAGE
    channel = mechanism.channel(seed, len(TYPES), 1.0)
    for signal, chances in enumerate(channel):
        named = [TYPES[x] for x in np.flatnonzero(DESIGN.scheme.tally([seed], [signal]).counts)]
        assert f"| {signal} | {', '.join(named)} | {chances[USER]:.1%} |" in PAGE
        assert f"e¹ = {max(chances) / min(chances):.2f} times" in PAGE
    drawn = int(re.search(r"draws signal (\d), which does not name the truth", PAGE)[1])
    assert DESIGN.scheme.tally([seed], [drawn]).counts[USER] == 0


def test_the_worked_estimate():
    own = 2 * math.e / (2 * math.e + 4)
    other = (2 - own) / 5
    assert f"own type {own:.1%} of the time, and any one other type {other:.1%}" in PAGE
    counts = np.where(np.arange(6) == USER, 4000, 3200)
    cell = estimate(DESIGN, Tally(10_000, counts), method="unbiased").cells[USER]
    assert "4,000 of 10,000 reports name mac dark" in PAGE
    assert f"(40.0% − {other:.1%}) / ({own:.1%} − {other:.1%}) = {cell.estimate:.1%}" in PAGE
    assert f"±{50 * (cell.high - cell.low):.1f} points" in PAGE
