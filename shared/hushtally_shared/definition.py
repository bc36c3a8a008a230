"""A collection's definition: one question put to a population."""

import hashlib
import json
import math
import struct
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from hushtally_shared import limits
from hushtally_shared.displayable import Displayable
from hushtally_shared.mechanisms import Mechanism
from hushtally_shared.models import Items, Label, Name, Number, Request

Epsilon = Annotated[Number, Field(ge=limits.MIN_EPSILON, le=limits.MAX_EPSILON)]
State = Literal["open", "closed"]


class Feature(Request):
    """One thing asked of a user. `other` names the label that stands for any unlisted value."""

    name: Label
    labels: Annotated[Items[Label], Field(min_length=2, max_length=limits.MAX_TYPES)]
    other: Label | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse_repeats(self.labels, f"the labels of feature {self.name!r}")
        if self.other is not None and self.other not in self.labels:
            raise ValueError(f"other is {self.other!r}, which is not a label of {self.name!r}")
        return self


class CollectionSpec(Request):
    """A collection as its author writes it. The server fills in what is left of the mechanism."""

    name: Name
    features: Annotated[Items[Feature], Field(min_length=1, max_length=limits.MAX_FEATURES)]
    epsilon: Epsilon
    mechanism: Mechanism | None = None
    groups: Annotated[Items[Label], Field(max_length=limits.MAX_GROUPS)] = []
    enrollment: Literal["open", "token"] = "open"

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of labels of each feature."""
        return tuple(len(feature.labels) for feature in self.features)

    @property
    def types(self) -> int:
        """T, the number of types. They are numbered row-major: the last feature varies fastest."""
        return math.prod(self.sizes)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _refuse_repeats((feature.name for feature in self.features), "the features")
        _refuse_repeats(self.groups, "the groups")
        check_types(self.types)
        if self.mechanism is not None:
            self.mechanism.check(self.types, self.epsilon)
        return self


class Definition(Displayable, CollectionSpec):
    """A collection as the server publishes it.

    Validation proves that the mechanism meets `epsilon`. `fingerprint` is only what the server
    claims: compare it with `fingerprint_of(definition)`.
    """

    model_config = ConfigDict(extra="ignore")

    mechanism: Mechanism
    state: State
    fingerprint: str

    @classmethod
    def of(cls, spec: CollectionSpec, state: State = "open") -> Self:
        """Add the state and the fingerprint to a spec whose mechanism has all its parameters."""
        published = {"state": state, "fingerprint": fingerprint_of(spec)}
        return cls.model_validate(dict(spec) | published)

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        if not self.mechanism.complete:
            raise ValueError(f"the {self.mechanism.kind} mechanism lacks its parameters")
        return self


def check_types(types: int) -> None:
    """Raise ValueError if no mechanism takes this many types."""
    if types > limits.MAX_TYPES:
        raise ValueError(
            f"the labels combine into {types:,} types, and the limit is {limits.MAX_TYPES:,}: "
            "use fewer features or labels"
        )


def fingerprint_of(spec: CollectionSpec) -> str:
    """Compute the fingerprint by which an app can pin a definition.

    It is the SHA-256 of the definition's canonical form: JSON in UTF-8 with sorted keys and no
    spaces, escaped as in RFC 8785. The form holds the name, features, epsilon, mechanism, groups
    and enrollment, without any field that is null. Languages print floats differently, so
    `epsilon` and each entry of a matrix is a string: its big-endian IEEE 754 double, in hex.

    Parameters
    ----------
    spec : CollectionSpec
        A definition, or a spec whose mechanism has all its parameters.

    Returns
    -------
    str
        64 hex digits.

    Examples
    --------
    >>> coin = Feature(name="coin", labels=["heads", "tails"])
    >>> fields = {"name": "coins", "features": [coin], "mechanism": {"kind": "hadamard"}}
    >>> pinned = fingerprint_of(CollectionSpec(**fields, epsilon=1.0))
    >>> fingerprint_of(CollectionSpec(**fields, epsilon=2.0)) == pinned
    False
    """
    fields = {"name", "features", "epsilon", "mechanism", "groups", "enrollment"}
    form = _floats_as_hex(spec.model_dump(include=fields, exclude_none=True))
    text = json.dumps(form, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    return hashlib.sha256(text.encode()).hexdigest()


def _floats_as_hex(value: Any) -> Any:
    if isinstance(value, float):
        return struct.pack(">d", value + 0.0).hex()  # Adding 0.0 turns −0.0 into 0.0.
    if isinstance(value, list):
        return [_floats_as_hex(item) for item in value]
    if isinstance(value, dict):
        return {key: _floats_as_hex(item) for key, item in value.items()}
    return value


def _refuse_repeats(names: Iterable[str], where: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{name!r} stands {count} times among {where}")
