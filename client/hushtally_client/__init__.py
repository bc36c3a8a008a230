"""The Hushtally SDK: `Client` reports from a device, and `Analyst` asks for results."""

from typing import TYPE_CHECKING

from hushtally_client._client import Client, Counts
from hushtally_client._core.sampler import randomizer
from hushtally_client._exceptions import (
    AlreadyReported,
    ApiError,
    BudgetExceeded,
    ClientClosed,
    DefinitionRefused,
    EpsilonTooHigh,
    HushtallyError,
    InvalidEntry,
    InvalidReport,
    InvalidSetting,
    PinMismatch,
    QueueFull,
    ReportsExpired,
    ReportsRejected,
    StateError,
    Unreachable,
)
from hushtally_client._runtime import process as _process

if TYPE_CHECKING:
    from hushtally_client._analyst import Analyst
else:

    def __getattr__(name: str) -> object:
        # An app that only reports should not pay for importing the analyst's models.
        if name == "Analyst":
            with _process.current().importing():
                from hushtally_client._analyst import Analyst

            return Analyst
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "AlreadyReported",
    "Analyst",
    "ApiError",
    "BudgetExceeded",
    "Client",
    "ClientClosed",
    "Counts",
    "DefinitionRefused",
    "EpsilonTooHigh",
    "HushtallyError",
    "InvalidEntry",
    "InvalidReport",
    "InvalidSetting",
    "PinMismatch",
    "QueueFull",
    "ReportsExpired",
    "ReportsRejected",
    "StateError",
    "Unreachable",
    "randomizer",
]
