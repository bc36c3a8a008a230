"""A column of labels."""

from hushtally_cli.files.columns.base import Column, Conventions, Reading
from hushtally_cli.files.table import Table
from hushtally_cli.files.text import Vocabulary, not_among
from hushtally_shared.features import Feature


class LabelColumn(Column):
    def __init__(self, table: Table, at: int, conventions: Conventions, feature: Feature) -> None:
        super().__init__(table, at, conventions)
        self._feature, self._known = feature, Vocabulary(feature.labels)

    def read(self, line: int, cells: list[str]) -> Reading:
        feature, cell = self._feature, cells[self.at]
        if (label := self.table.match(self._known, cell, line)) is not None:
            return Reading(label, listed=True)
        if feature.other is None:
            what = f"a label of {feature.name!r}"
            raise self.table.row_error(line, not_among(cell, what, feature.labels))
        return Reading(feature.other, remark="unlisted")
