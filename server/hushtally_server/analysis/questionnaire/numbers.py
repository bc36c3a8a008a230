"""Questions about numbers, which are not answered yet."""

from hushtally_server.analysis.errors import Unsupported
from hushtally_shared.results import Estimate, TestResult


def estimate_number(*_: object, **__: object) -> Estimate:
    raise Unsupported("numbers cannot be analysed yet")


def number_two_sample_test(*_: object, **__: object) -> TestResult:
    raise Unsupported("numbers cannot be analysed yet")
