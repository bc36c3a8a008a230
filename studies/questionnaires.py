"""The questionnaires that the study of tables simulates, and their populations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hushtally_server.analysis import Tally, complete
from hushtally_server.analysis.cell_layout import product
from hushtally_server.analysis.design import QuestionnaireDesign
from hushtally_server.analysis.tally import Floats
from hushtally_shared.definition import CollectionSpec
from hushtally_shared.features import AnyFeature, FlagsFeature, TextFeature
from hushtally_shared.limits import TEXT_BUCKETS
from hushtally_shared.tables import Axis

_RUNS_AT_ONCE = 200


def labels(name: str, count: int) -> dict[str, Any]:
    return {"name": name, "labels": [str(label) for label in range(count)], "other": "0"}


def flags(name: str, count: int) -> dict[str, Any]:
    return {"name": name, "kind": "flags", "labels": [str(label) for label in range(count)]}


def questionnaire(features: list[Any], epsilon: float, tables: list[Any]) -> QuestionnaireDesign:
    spec = {"name": "study", "features": features, "epsilon": epsilon, "tables": tables}
    return QuestionnaireDesign(complete(CollectionSpec.model_validate(spec)))


@dataclass(frozen=True)
class People:
    """The users of one questionnaire. Their features are independent."""

    design: QuestionnaireDesign
    #: For each feature, the share of each label, flag or bin, or of the strings "0", "1", ...
    shares: dict[str, Floats]
    #: If true, half of the users have as many of the flags as can be, so the flags are correlated.
    related_flags: bool = False
    #: If given, only the tables of this feature are simulated, which saves time.
    only: str | None = None

    def tallies(self, reports: int, runs: int, rng: np.random.Generator) -> Iterator[Tally]:
        """The runs of one batch divide the users among the tables alike, which is far quicker."""
        whole, tables = self.design.scheme, self.design.tables
        chances = np.array([table.share for table in tables])
        for done in range(0, runs, _RUNS_AT_ONCE):
            batch = min(_RUNS_AT_ONCE, runs - done)
            sizes = rng.multinomial(reports, chances / chances.sum()).tolist()
            counts = {
                index: whole.schemes[index].draw(self._types_of_tables[index], size, batch, rng)
                for index, size in enumerate(sizes)
                if size and (self.only is None or self.only in tables[index].features)
            }
            for run in range(batch):
                yield whole.join({i: Tally(sizes[i], own[run]) for i, own in counts.items()})

    @cached_property
    def _types_of_tables(self) -> list[Floats]:
        return [
            np.mean([product([self._of(axis, keen) for axis in axes]) for keen in (0, 1)], axis=0)
            for _, axes in self.design.definition.table_axes()
        ]

    def _of(self, axis: Axis, keen: int) -> Floats:
        feature: AnyFeature = self.design.features[axis.feature]
        shares = self.shares[feature.name]
        if isinstance(feature, TextFeature):
            buckets = [feature.buckets_of(str(index))[axis.part] for index in range(len(shares))]
            return np.bincount(buckets, shares, TEXT_BUCKETS).astype(float)
        if not isinstance(feature, FlagsFeature):
            return shares
        yes = shares[axis.part]
        if self.related_flags:
            yes = min(2 * yes, 1) if keen else max(2 * yes - 1, 0)
        return np.array([1 - yes, yes])
