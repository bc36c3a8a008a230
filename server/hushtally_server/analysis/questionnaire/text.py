"""Questions about text, which are not answered yet."""

from hushtally_server.analysis.errors import Unsupported
from hushtally_shared.results import Estimate, TestResult


def estimate_text(*_: object, **__: object) -> Estimate:
    raise Unsupported("text cannot be analysed yet")


def text_identity_test(*_: object, **__: object) -> TestResult:
    raise Unsupported("text cannot be analysed yet")


def text_two_sample_test(*_: object, **__: object) -> TestResult:
    raise Unsupported("text cannot be analysed yet")
