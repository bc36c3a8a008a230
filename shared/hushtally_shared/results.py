"""Wire models of what an analysis answers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, cast

from pydantic import Field

from hushtally_shared.displayable import Plottable, PlottableInPanels, display_module
from hushtally_shared.mechanisms import Mechanism
from hushtally_shared.models import Answer
from hushtally_shared.questions import EstimateMethod, Goal

if TYPE_CHECKING:
    from pandas import DataFrame

TestName = Literal["identity", "independence", "two-sample"]


# Not a model: an estimate has up to 65,536 cells, and models would take most of its time to build.
@dataclass(slots=True)
class Cell:
    """The share of one combination of labels, with its 95% interval."""

    value: dict[str, str]
    estimate: float
    stderr: Annotated[
        float | None, Field(description="Null where the mechanism cannot identify the cell")
    ]
    low: float
    high: float
    above_noise: Annotated[
        bool | None,
        Field(description="Whether the share is told from zero, with false discoveries held to 5%"),
    ] = None


class Interval(Answer):
    """An estimate with its 95% interval."""

    estimate: float
    low: float
    high: float


class Quantile(Interval):
    q: float


class CumulativeShare(Interval):
    """The share of the values that are not missing and lie below `value`, an edge of a bin."""

    value: float


Scale = Annotated[
    Literal["linear", "log"] | None,
    Field(description="Of a number. Under log a mean is geometric, and a difference is a ratio"),
]


class Estimate(Plottable, Answer):
    reports: int
    method: EstimateMethod
    features: list[str]
    cells: list[Cell]
    warnings: list[str]
    log_likelihood: float | None = Field(default=None, description="Of the reports, at the MLE")
    gap: float | None = Field(
        default=None, description="The most that it could still rise, in nats"
    )
    kind: str = Field(
        default="labels", description="What the cells are of: labels, flags, number or text"
    )
    scale: Scale = None
    mean: Interval | None = Field(
        default=None, description="Of a number's values that are not missing"
    )
    missing: Interval | None = Field(
        default=None, description="The share of users who have no number"
    )
    quantiles: list[Quantile] | None = None
    cumulative: list[CumulativeShare] | None = None
    rest: Interval | None = Field(
        default=None, description="The share of all strings but the candidates"
    )

    def cells_to_pandas(self) -> "DataFrame":
        """The cells alone as a pandas DataFrame. A number's cells are its bins."""
        return cast("DataFrame", display_module("frames").cells_frame(self))

    def cumulative_to_pandas(self) -> "DataFrame":
        """A number's cumulative curve as a pandas DataFrame, with a row for each edge of a bin."""
        return cast("DataFrame", display_module("frames").cumulative_frame(self))


class Overview(PlottableInPanels, Answer):
    """One estimate for each feature, in order. One that has no reports yet has no cells."""

    reports: int
    estimates: list[Estimate]
    warnings: list[str] = []


class Driver(Answer):
    """A cell that departs from the hypothesis. With two samples, A is observed and B expected."""

    value: dict[str, str]
    observed: float
    expected: float
    z: float = Field(description="The difference as a normal score: about its standard errors")
    significant: bool | None = Field(
        default=None,
        description="Whether it stands out at the test's significance, among all the cells",
    )


class TestResult(Plottable, Answer):
    __test__: ClassVar[bool] = False  # Keeps a user's pytest from collecting the class.

    test: TestName
    method: str
    reports: int
    statistic: float
    df: int | None
    p_value: float
    significance: float
    reject: bool
    summary: str
    warnings: list[str]
    features: list[str] = []
    simulations: int | None = Field(
        default=None, description="Null if the p-value is from the χ² law"
    )
    drivers: list[Driver] = Field(
        [], description="After a rejection: the cells that stand out, or else the top three"
    )
    detectable_distance: float | None = Field(
        default=None,
        description="The total-variation distance that these reports would find 4 times in 5. "
        "Null if even the largest is out of reach",
    )
    scale: Scale = None
    mean_difference: Interval | None = Field(
        default=None,
        description="Of a number: b's mean minus a's, or under log b's over a's",
    )

    def drivers_to_pandas(self) -> "DataFrame":
        """The drivers as a pandas DataFrame, with a row for each."""
        return cast("DataFrame", display_module("frames").drivers_frame(self))


class PlanOption(Answer):
    mechanism: Mechanism
    reports: int = Field(description="In all. A two-sample test needs half of them in each slice")
    distance: float
    margin: float | None = Field(
        default=None,
        description="For an estimate: the half-width of the widest 95% interval, as a share",
    )


class Plan(Plottable, Answer):
    """The mechanisms that can serve the goal, best first."""

    goal: Goal
    options: list[PlanOption]
    summary: str
