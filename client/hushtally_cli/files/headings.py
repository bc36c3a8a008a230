"""Which columns of a table hold which features."""

from collections import Counter
from collections.abc import Container, Sequence

from hushtally_cli.errors import CommandError
from hushtally_cli.files.table import Start, Table, named
from hushtally_cli.files.text import Vocabulary, fold
from hushtally_shared.features import AnyFeature, FlagsFeature

#: A feature's one heading, or for flags a heading for each label.
Heading = str | dict[str, str]

_FLAG_HEADINGS = ("{}:{}", "{}: {}", "{}_{}", "{}.{}", "{} [{}]")


class Headings:
    """Finds the header that has a column for each feature, and for each of the `extra` names."""

    def __init__(self, features: Sequence[AnyFeature], extra: Sequence[str]) -> None:
        self._features, self._extra = features, extra
        flags = [feature for feature in features if isinstance(feature, FlagsFeature)]
        spellings = {
            (f.name, label): [*(form.format(f.name, label) for form in _FLAG_HEADINGS), label]
            for f in flags
            for label in f.labels
        }
        names = [feature.name for feature in features]
        # A heading that two features could claim, as with a label that both have, serves no flag.
        claims = Counter(map(fold, names))
        claims.update(fold(text) for texts in spellings.values() for text in texts[1:])
        # An option may spell a flag's heading in its own way, and both must find the column.
        as_given = {fold(name): name for name in extra}
        self._spellings = {
            flag: [
                as_given.get(fold(text), text)
                for text in texts
                if text == texts[0] or claims[fold(text)] == 1
            ]
            for flag, texts in spellings.items()
        }
        every = (text for texts in self._spellings.values() for text in texts)
        self._known = Vocabulary([*names, *extra, *every])
        self._has_flags = bool(flags)

    def find(self, table: Table) -> Start | None:
        # Bare labels are tried last, since the cell "export;sync" can pass for a row of them.
        header = table.find(lambda cells: self._fits(cells, bare_labels=False))
        if header is None and self._has_flags:
            header = table.find(lambda cells: self._fits(cells, bare_labels=True))
        return header

    def of(self, header: Start) -> dict[str, Heading]:
        """Each feature's heading in a header that was found, or the one that it lacks."""
        return self._choose(named(self._known, header.cells), bare_labels=True)

    @staticmethod
    def of_features(headings: dict[str, Heading]) -> list[str]:
        each = ([one] if isinstance(one, str) else one.values() for one in headings.values())
        return [name for names in each for name in names]

    def names(self, headings: dict[str, Heading]) -> list[str]:
        """The name of every column that is needed."""
        return [*self.of_features(headings), *self._extra]

    def not_found(self, table: Table) -> CommandError:
        best = max(table.starts(), key=lambda start: len(named(self._known, start.cells)))
        remedy = "; flags take one column, or one for each label" * self._has_flags
        return table.no_header(self.names(self.of(best)), remedy)

    def _fits(self, cells: list[str], bare_labels: bool) -> bool:
        present = named(self._known, cells)
        return bool(present) and present >= set(self.names(self._choose(present, bare_labels)))

    def _choose(self, present: Container[str], bare_labels: bool) -> dict[str, Heading]:
        return {
            f.name: self._of_flags(f, present, bare_labels and f.name not in present)
            if isinstance(f, FlagsFeature)
            else f.name
            for f in self._features
        }

    def _of_flags(self, feature: FlagsFeature, present: Container[str], bare: bool) -> Heading:
        headings = {}
        for label in feature.labels:
            texts = self._spellings[feature.name, label]
            found = (t for t in texts if t in present and (bare or fold(t) != fold(label)))
            headings[label] = next(found, texts[0])
        are_present = [text in present for text in headings.values()]
        if all(are_present) or (any(are_present) and feature.name not in present):
            return headings
        return feature.name
