"""Why a question could not be answered. Each message names the cause and the remedy."""

from typing import ClassVar


class AnalysisError(ValueError):
    """The base of every error of this package. `slug` ends the problem type on the wire."""

    slug: ClassVar[str]


class BadQuestion(AnalysisError):
    """The question does not fit the collection."""

    slug = "bad-question"


class Unsupported(AnalysisError):
    """The mechanism cannot answer this question, or not by this method."""

    slug = "unsupported-method"


class Infeasible(AnalysisError):
    """No distribution meets the constraints."""

    slug = "infeasible-constraints"


class NoReports(AnalysisError):
    """There is nothing to analyse."""

    slug = "no-reports"


class OutOfTime(AnalysisError):
    """The answer would take longer than the time limit allows."""

    slug = "out-of-time"


class BadExport(AnalysisError):
    """An exported file is damaged, or its definition is unknown or not the one given."""

    slug = "bad-export"
