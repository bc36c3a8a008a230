"""From what the app passes to a type. No error raised here quotes a value or a user."""

import math
import numbers
import operator
import re
import sys
from typing import TYPE_CHECKING, Any, NamedTuple

from hushtally_client._exceptions import InvalidReport
from hushtally_shared.limits import MAX_NAME_LENGTH

if TYPE_CHECKING:
    from hushtally_shared.definition import Definition, Feature

_NAME = re.compile(rf"[A-Za-z0-9][A-Za-z0-9._-]{{0,{MAX_NAME_LENGTH - 1}}}")
_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")
_ILL_TYPED = object()  # Stands for an entry that is no string, number or missing value.


class Call(NamedTuple):
    """A call of `report` or `prepare`. A mapping is held as a tuple of its items."""

    collection: str
    user: str | None
    value: object
    group: str | None
    is_report: bool

    def __repr__(self) -> str:
        return f"<call for {self.collection!r}>"


def copy_call(collection: str, user: Any, value: Any, group: Any, is_report: bool) -> Call:
    """Copy into built-in types, so that the SDK's threads never keep or run the app's objects."""
    try:
        group = _plain(group)
        call = Call(str.__str__(collection), _user(user), _value(value), group, is_report)
        fits = call.value is not _ILL_TYPED and (group is None or isinstance(group, str))
    except Exception:  # The app's own objects may raise anything, and quote a value.
        fits = False
    if not fits:
        raise InvalidReport(
            "the collection and the group must be strings, the value a label or a mapping of "
            "features to labels, and the user a string or a whole number"
        )
    if not _NAME.fullmatch(call.collection):
        # The name is left out: with the arguments swapped, it is a true value.
        raise InvalidReport(
            "a collection's name is letters, digits, dots, dashes and underscores, "
            f"at most {MAX_NAME_LENGTH} of them"
        )
    return call


def _user(user: Any) -> str | None:
    if user is None or isinstance(user, str):
        return None if user is None else str.__str__(user)
    # pandas turns a row's integers into floats. Past 2⁵³, two ids could have become one.
    if isinstance(user, float) and user.is_integer() and abs(user) < 2**53:
        user = int(user)
    # Any other key's text might differ between runs, and its user would answer twice.
    return str(int(operator.index(user)))


def _value(value: Any) -> object:
    if isinstance(value, tuple) and hasattr(value, "_asdict"):  # A row from itertuples().
        value = value._asdict()
    if not hasattr(value, "keys"):  # A mapping has keys, and so have pandas' and sqlite3's rows.
        return _plain(value)
    keys = [key for key in value.keys() if isinstance(key, str)]  # noqa: SIM118
    return tuple([(str.__str__(key), _plain(value[key])) for key in keys])


def _plain(entry: Any) -> object:
    """A string, a number, None for anything that means "missing", or else _ILL_TYPED."""
    if isinstance(entry, str):
        return str.__str__(entry)  # `str(entry)` would give an enum's name.
    pandas, numpy = sys.modules.get("pandas"), sys.modules.get("numpy")
    if entry is None or (pandas and (entry is pandas.NA or entry is pandas.NaT)):
        return None
    if isinstance(entry, numbers.Integral) or (numpy and isinstance(entry, numpy.bool_)):
        return int(entry)
    if isinstance(entry, numbers.Real):
        return None if math.isnan(entry) else float(entry)
    return _ILL_TYPED


class Encoder:
    """Gives the type of a value under one definition."""

    def __init__(self, definition: "Definition") -> None:
        self._name = definition.name
        self._groups = {None, *definition.groups}
        self._features = [_LabelEncoder(feature) for feature in definition.features]
        #: The labels that decide whether a value is refused. None if every feature has `other`.
        self.rejecting_labels = (
            None if all(feature.other for feature in definition.features) else definition.features
        )

    def encode(self, call: Call) -> int:
        try:
            if call.group not in self._groups:
                raise InvalidReport("its group is not one of the collection's groups")
            if isinstance(call.value, tuple):
                entries = dict(call.value)
            elif len(self._features) == 1:
                entries = {self._features[0].name: call.value}
            else:
                raise InvalidReport(
                    "it has several features, so pass a mapping of feature to label"
                )
            x = 0
            for feature in self._features:
                if feature.name not in entries:
                    raise InvalidReport(f"the value lacks the feature {feature.name!r}")
                x = x * feature.size + feature.encode(entries[feature.name])
        except InvalidReport as cause:
            raise InvalidReport(f"a report to {self._name!r} was refused: {cause}") from None
        return x


class _LabelEncoder:
    def __init__(self, feature: "Feature") -> None:
        self.name, self.size = feature.name, len(feature.labels)
        self._indexes: dict[object, int] = {label: i for i, label in enumerate(feature.labels)}
        self._other = self._indexes.get(feature.other)
        # A number stands for the label that spells it, unless two labels spell one number.
        spelt = [(_number_in(label), index) for index, label in enumerate(feature.labels)]
        spelt = [(number, index) for number, index in spelt if number is not None]
        self._takes_numbers = 0 < len(spelt) == len(dict(spelt))
        self._indexes.update(spelt)

    def encode(self, entry: object) -> int:
        # This refusal depends on the entry's Python type alone, so it doesn't tell which number it
        # was. Counting 5 as `other` among labels that are words would spoil results unnoticed.
        if entry is _ILL_TYPED or (isinstance(entry, int | float) and not self._takes_numbers):
            raise InvalidReport(f"the value of {self.name!r} must be a label, which is a string")
        index = self._indexes.get(entry, self._other)
        if index is None:
            raise InvalidReport(
                f"the value of {self.name!r} is not one of its labels, and it has no `other` label"
            )
        return index


def _number_in(label: str) -> float | None:
    if found := _NUMBER.fullmatch(label):
        return float(label) if found[1] else int(label)
    return {"false": 0, "true": 1}.get(label.lower())
