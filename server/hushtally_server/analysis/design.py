"""A collection as the analysis sees it: its features and its scheme."""

import math
from collections.abc import Sequence

from hushtally_server.analysis.cell_layout import CellLayout
from hushtally_server.analysis.compatibility import renamed_arguments
from hushtally_server.analysis.errors import BadQuestion, NoReports, Unsupported
from hushtally_server.analysis.schemes import Scheme, scheme_for
from hushtally_server.analysis.schemes.base import View
from hushtally_server.analysis.tally import Tally
from hushtally_shared.arguments import feature_list
from hushtally_shared.definition import Definition, Feature


class Design:
    """The first argument of every estimator and test.

    `Design.of(definition)` makes the design of a collection.

    Parameters
    ----------
    features : sequence of Feature
        The features, whose combinations of labels are the types.
    scheme : Scheme
        How the reports were randomized.

    Examples
    --------
    For channels that need not be private, pass a `MatrixScheme`:

    >>> from hushtally_server.analysis import MatrixScheme
    >>> coin = Feature(name="coin", labels=["heads", "tails"])
    >>> Design([coin], MatrixScheme([[[1, 0], [0, 1]]])).sizes
    (2,)
    """

    def __init__(self, features: Sequence[Feature], scheme: Scheme) -> None:
        self.features, self.scheme = list(features), scheme
        self.sizes = tuple(len(feature.labels) for feature in features)
        if math.prod(self.sizes) != scheme.types:
            raise ValueError(
                f"the features make {math.prod(self.sizes)} types, the scheme has {scheme.types}"
            )
        self._last_view: View | None = None

    @classmethod
    def of(cls, definition: Definition) -> "Design":
        """The design of a collection, from its full definition."""
        scheme = scheme_for(definition.mechanism, definition.types, definition.epsilon)
        return cls(definition.features, scheme)

    def view(self, names: Sequence[str] | None) -> View:
        """The view that keeps the named features, in the definition's order. None keeps all."""
        names = feature_list(names)
        known = [feature.name for feature in self.features]
        for name in names or []:
            if name not in known:
                raise BadQuestion(f"there is no feature {name!r}: the features are {known}")
        if names is not None and (not names or len(set(names)) < len(names)):
            raise BadQuestion(f"features must name each feature to keep once, not {list(names)}")
        layout = CellLayout(self.sizes, tuple(sorted(map(known.index, names or known))))
        view = self._last_view
        if view is None or view.layout != layout:
            view = self._last_view = self.scheme.view(layout)
        return view

    @renamed_arguments(table="layout")
    def kept(self, layout: CellLayout) -> list[Feature]:
        return [self.features[axis] for axis in layout.kept]

    @renamed_arguments(table="layout")
    def names(self, layout: CellLayout) -> list[str]:
        return [feature.name for feature in self.kept(layout)]

    @renamed_arguments(table="layout")
    def values(self, layout: CellLayout) -> list[dict[str, str]]:
        """The labels of every cell, in type order."""
        cells: list[dict[str, str]] = [{}]
        for feature in self.kept(layout):
            name, labels = feature.name, feature.labels
            cells = [{**cell, name: label} for cell in cells for label in labels]
        return cells

    def require_estimates(self, what: str) -> None:
        if not self.scheme.can_estimate:
            raise Unsupported(
                f"the {self.scheme.kind} mechanism cannot give {what}: it serves identity and "
                "two-sample tests only. Use a collection with another mechanism, such as subset"
            )

    def require_reports(self, tally: Tally, where: str = "here") -> None:
        if tally.counts.shape != (self.scheme.tally_size,):
            raise ValueError(f"a {self.scheme.kind} tally has {self.scheme.tally_size} counts")
        if tally.reports < 1:
            raise NoReports(f"there are no reports {where}: wait for some, or widen the slice")
