"""The tables of a questionnaire: the sets of features that one report can be about.

A ticket's public seed picks one table, and the device spends the whole ε on that table's type. So ε
covers the whole questionnaire, whichever table a server steers a user to.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from hushtally_shared import limits
from hushtally_shared.features import AnyFeature, FlagsFeature, TextFeature, refuse_repeats
from hushtally_shared.mechanisms import Mechanism
from hushtally_shared.models import Items, Label, Number, Request, Whole
from hushtally_shared.seeds import word


class Table(Request):
    """Features that are asked together. The server fills in `mechanism` and `share`."""

    features: Annotated[Items[Label], Field(min_length=1, max_length=limits.MAX_FEATURES)]
    flags: Annotated[Items[Label], Field(min_length=1, max_length=limits.MAX_FEATURES)] | None = (
        Field(
            default=None,
            description="Which labels of its one flags feature it holds. By default, all",
        )
    )
    hash: Annotated[Whole, Field(ge=0, lt=limits.TEXT_HASHES)] | None = Field(
        default=None, description="Which hash of its text feature it holds"
    )
    mechanism: Mechanism | None = None
    share: Annotated[Number, Field(ge=limits.MIN_SHARE, le=1)] | None = Field(
        default=None, description="The share of users who are asked this table"
    )


def _from_names(table: Any) -> Any:
    if isinstance(table, str):
        raise ValueError('a table is a list of names, as in tables = [["os", "theme"]]')
    return {"features": list(table)} if isinstance(table, list | tuple) else table


#: An author may write a table as just the list of its features' names.
TableOrNames = Annotated[
    Table, BeforeValidator(_from_names, json_schema_input_type=Table | list[Label])
]


class Axis(NamedTuple):
    """One digit of a table's type: a label, a bin, one flag, or one hash of a text."""

    feature: int  # An index into the definition's features.
    part: int  # Which flag or hash. It is 0 for the other kinds.
    size: int


class TableLayout:
    """How a definition's features make up the types of its tables. It checks them as it goes."""

    def __init__(self, features: Sequence[AnyFeature]) -> None:
        self._features = features
        self._indexes = {feature.name: index for index, feature in enumerate(features)}
        self._flag_indexes = {
            feature.name: {flag: index for index, flag in enumerate(feature.labels)}
            for feature in features
            if isinstance(feature, FlagsFeature)
        }

    def axes(self, table: Table) -> list[Axis]:
        """The table's axes, in the definition's order. The last varies fastest in its types."""
        refuse_repeats(table.features, "its features")
        if unknown := [name for name in table.features if name not in self._indexes]:
            hint = ": list single flags under flags, beside features" * (":" in unknown[0])
            raise ValueError(f"there is no feature {unknown[0]!r}{hint}")
        indexes = sorted(self._indexes[name] for name in table.features)
        kinds = [self._features[index].kind for index in indexes]
        if "text" in kinds and len(kinds) > 1:
            raise ValueError("a text feature must be alone in its table")
        if table.hash is not None and kinds != ["text"]:
            raise ValueError("hash is only for the table of a text feature")
        if table.flags is not None and kinds.count("flags") != 1:
            raise ValueError("flags is only for a table with exactly one flags feature")
        return [axis for index in indexes for axis in self._axes_of(index, table)]

    def _axes_of(self, index: int, table: Table) -> list[Axis]:
        feature = self._features[index]
        if isinstance(feature, TextFeature):
            return [Axis(index, table.hash or 0, limits.TEXT_BUCKETS)]
        if isinstance(feature, FlagsFeature):
            flags, indexes = table.flags or feature.labels, self._flag_indexes[feature.name]
            refuse_repeats(flags, "its flags")
            if unknown := [flag for flag in flags if flag not in indexes]:
                raise ValueError(f"flags has {unknown[0]!r}, which {feature.name!r} lacks")
            return [Axis(index, part, 2) for part in sorted(indexes[flag] for flag in flags)]
        return [
            Axis(index, 0, feature.bins + 1 if feature.kind == "number" else len(feature.labels))
        ]

    def with_the_rest(self, tables: Sequence[Table]) -> list[Table]:
        """The given tables, then one for each feature and flag that they leave out.

        A text feature's table that names no hash becomes one table for each hash.
        """
        asked = {axis[:2] for table in tables for axis in self.axes(table)}
        every, named = list(tables), {name for table in tables for name in table.features}
        for index, feature in enumerate(self._features):
            if isinstance(feature, FlagsFeature):
                flags = [flag for at, flag in enumerate(feature.labels) if (index, at) not in asked]
                every += [Table(features=[feature.name], flags=[flag]) for flag in flags]
            elif feature.name not in named:
                every.append(Table(features=[feature.name]))
        return [part for table in every for part in self._for_each_hash(table)]

    def _for_each_hash(self, table: Table) -> list[Table]:
        feature = self._features[self._indexes[table.features[0]]]
        if table.hash is not None or not isinstance(feature, TextFeature):
            return [table]
        share = table.share and max(table.share / limits.TEXT_HASHES, limits.MIN_SHARE)
        hashes = range(limits.TEXT_HASHES)
        return [table.model_copy(update={"hash": hash, "share": share}) for hash in hashes]


def type_count(axes: Sequence[Axis]) -> int:
    return math.prod(axis.size for axis in axes)


class TablePicker:
    """Which table a seed picks, and the seed that this table's mechanism then gets.

    Examples
    --------
    >>> picker = TablePicker([0.25, 0.75])
    >>> [picker.pick(seed)[0] for seed in range(8)]
    [1, 1, 0, 1, 1, 1, 1, 1]
    """

    def __init__(self, shares: Sequence[float]) -> None:
        # Multiplying by a power of two is exact, so every language gets the same integers.
        self.bounds = list(accumulate(math.floor(share * 2**32) for share in shares))

    def pick(self, seed: int) -> tuple[int, int]:
        # Two different words, so that the choice of table says nothing about the table's seed.
        return bisect_right(self.bounds, word(seed, 0) % self.bounds[-1]), word(seed, 1)
