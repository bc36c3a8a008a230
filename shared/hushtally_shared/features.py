"""The four kinds of feature, and how each turns a value into integers."""

import hashlib
import math
import struct
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from hushtally_shared import limits
from hushtally_shared.models import Items, Label, Number, Request, Seed, Whole

MISSING = "missing"
FLAG_LABELS = ["no", "yes"]


class Feature(Request):
    """One label out of a list. `other` names the label that stands for any unlisted value."""

    name: Label
    # It is never written, since release 0.1 refuses the field and fingerprints lack it.
    kind: Literal["labels"] = Field(default="labels", exclude_if=lambda _: True, repr=False)
    labels: Annotated[Items[Label], Field(min_length=2, max_length=limits.MAX_TYPES)]
    other: Label | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats(self.labels, f"the labels of feature {self.name!r}")
        if self.other is not None and self.other not in self.labels:
            raise ValueError(f"other is {self.other!r}, which is not a label of {self.name!r}")
        return self


class FlagsFeature(Request):
    """Any number of labels out of a list. Each label is asked as a yes/no feature."""

    name: Label
    kind: Literal["flags"] = "flags"
    labels: Annotated[Items[Label], Field(min_length=1, max_length=limits.MAX_FLAGS)]

    def flag_name(self, label: str) -> str:
        """The name by which a question refers to one flag, such as "used:sync"."""
        return f"{self.name}:{label}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats(self.labels, f"the labels of feature {self.name!r}")
        return self


class NumberFeature(Request):
    """A number, clamped to a range and put in a bin. A missing value is one more bin, the last.

    Examples
    --------
    >>> start = NumberFeature(name="start_ms", low=10, high=10_000, scale="log", bins=3)
    >>> start.labels
    ['10 to 100', '100 to 1000', '1000 to 10000', 'missing']
    >>> [start.bin_of(value) for value in (-5, 412.5, 1e9, None)]
    [0, 1, 2, 3]
    """

    name: Label
    kind: Literal["number"] = "number"
    low: Number
    high: Number
    scale: Literal["linear", "log"] = "linear"
    bins: Annotated[Whole, Field(ge=2, le=limits.MAX_BINS)] = 32

    def bin_of(self, value: float | None) -> int:
        if value is None or value != value:  # NaN differs from itself.
            return self.bins
        low, high = self._scaled(self.low), self._scaled(self.high)
        position = (self._scaled(min(max(value, self.low), self.high)) - low) / (high - low)
        # The tolerance puts a value on an edge into the bin above it, however it was rounded.
        return min(math.floor(position * self.bins + 1e-9), self.bins - 1)

    def value_at(self, position: float) -> float:
        """The number that lies this far along the scale, from 0 at `low` to 1 at `high`."""
        if not 0 < position < 1:
            return self.low if position <= 0 else self.high
        scaled = self._scaled(self.low) * (1 - position) + self._scaled(self.high) * position
        return math.exp(scaled) if self.scale == "log" else scaled

    @property
    def edges(self) -> list[float]:
        return [self.value_at(index / self.bins) for index in range(self.bins + 1)]

    @property
    def labels(self) -> list[str]:
        """A name for each bin, with as few digits as keep the edges apart, and then "missing"."""
        edges = self.edges
        for digits in range(3, 18):
            rounded = [float(f"{edge:.{digits}g}") for edge in edges]
            if len(set(rounded)) == len(edges):
                break
        texts = [repr(edge).removesuffix(".0") for edge in rounded]
        return [f"{texts[index]} to {texts[index + 1]}" for index in range(self.bins)] + [MISSING]

    def _scaled(self, value: float) -> float:
        return math.log(value) if self.scale == "log" else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.low < self.high:
            raise ValueError(f"low must be below high in {self.name!r}")
        if self.scale == "log" and self.low <= 0:
            raise ValueError(f"low must be above 0 in {self.name!r}, since its scale is log")
        if max(-self.low, self.high) > limits.MAX_NUMBER:
            raise ValueError(f"low and high of {self.name!r} must be within ±{limits.MAX_NUMBER:g}")
        if self.high - self.low <= 1e-9 * max(abs(self.low), abs(self.high), 1e-100):
            raise ValueError(f"low and high of {self.name!r} are too close to divide into bins")
        return self


class TextFeature(Request):
    """Any string. It is hashed, and the analyst names the strings to look for afterwards."""

    name: Label
    kind: Literal["text"] = "text"
    salt: Seed | None = Field(default=None, description="The server draws one if it is left out")

    def buckets_of(self, text: str | None) -> tuple[int, ...]:
        """The string's type under each of the hashes. None is the empty string.

        Examples
        --------
        >>> version = TextFeature(name="version", salt="0123456789abcdef")
        >>> version.buckets_of("caf\\u00e9") == version.buckets_of("cafe\\u0301")
        True
        """
        if self.salt is None:
            raise ValueError(f"the salt of {self.name!r} has not been drawn yet")
        # Half of a surrogate pair becomes U+FFFD, as it does in a browser.
        whole = (text or "").encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
        encoded = unicodedata.normalize("NFC", whole).encode()
        digest = hashlib.sha256(bytes.fromhex(self.salt) + encoded).digest()
        words = struct.unpack(f">{limits.TEXT_HASHES}I", digest)
        return tuple(word % limits.TEXT_BUCKETS for word in words)


def _kind_of(feature: Any) -> Any:
    if isinstance(feature, dict):
        return "labels" if feature.get("kind") is None else str(feature["kind"])
    return getattr(feature, "kind", "labels")


AnyFeature = Annotated[
    Annotated[Feature, Tag("labels")]
    | Annotated[FlagsFeature, Tag("flags")]
    | Annotated[NumberFeature, Tag("number")]
    | Annotated[TextFeature, Tag("text")],
    Discriminator(
        _kind_of,
        custom_error_type="feature_kind",
        custom_error_message="kind must be labels, flags, number or text",
    ),
]


def refuse_repeats(names: Iterable[str], where: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{name!r} stands {count} times among {where}")
