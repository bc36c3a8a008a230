"""The owner of the waiting values. It takes tickets in, and writes randomized reports to disk."""

import json
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import islice

from hushtally_client._core.encoding import Encoder
from hushtally_client._core.sampler import Digits, value_randomizer
from hushtally_client._core.values import Call, copy_call
from hushtally_client._exceptions import (
    AlreadyReported,
    BudgetExceeded,
    DefinitionRefused,
    InvalidReport,
    Stopped,
)
from hushtally_client._policy import CheckedDefinition, Policy
from hushtally_client._runtime.status import Outcome, Status
from hushtally_client._state.store import Ineligible, Store, Ticket, User
from hushtally_shared.limits import MAX_BATCH


@dataclass(slots=True)
class _WaitingUser:
    calls: dict[Call, None] = field(default_factory=dict)  # A set that keeps its order.
    passed_labels: object = None  # The labels that could have refused a value, and did not.


class Recorder:
    """The app calls `submit`, the local worker `take_new_calls`, and the uploader `WaitingUsers`.

    Work is counted in users, never in calls. Otherwise the number of requests would show a server
    whether a user's value had changed while it waited.
    """

    def __init__(self, status: Status, store: Store, policy: Policy) -> None:
        self._status, self._store, self._policy = status, store, policy
        self._inbox: deque[Call] = deque()
        self._lock = threading.Lock()  # Guards all that follows. The app's threads never take it.
        self._waiting: dict[str, dict[User, _WaitingUser]] = {}
        self._selected: list[User] = []  # Those for whom the uploader is making requests.
        self._encoded: dict[Call, Digits] = {}  # The value of each of them who is to get a ticket.

    def submit(
        self, collection: str, user: object, value: object, group: object, *, is_report: bool
    ) -> None:
        try:
            call = copy_call(collection, user, value, group, is_report)
        except InvalidReport as error:
            self._status.check()
            self._status.count("dropped", is_report)
            self._status.report_error(error)
            return
        self._status.admit(partial(self._inbox.append, call), is_report=is_report)

    def has_new_calls(self) -> bool:
        return bool(self._inbox)

    def take_new_calls(self) -> set[str]:
        """Finish those that need no network, let the rest wait, and return their collections."""
        with self._lock:
            inbox, repeats = self._inbox, []
            arrived: dict[str, dict[User, None]] = {}
            for _ in range(min(len(inbox), MAX_BATCH)):
                call = inbox.popleft()
                users = self._waiting.setdefault(call.collection, {})
                calls = (users.get(call.user) or users.setdefault(call.user, _WaitingUser())).calls
                if call in calls:  # Identical calls wait as one.
                    repeats.append(call)
                calls[call] = None
                arrived.setdefault(call.collection, {})[call.user] = None
            self._count(repeats, "skipped")
            for collection, new_users in arrived.items():
                with self._dropping_on_error(collection, new_users):
                    self._finish_offline(collection, new_users)
        self._status.uploader.set()
        return set(arrived)

    def forget_values(self) -> None:
        """Call it after `Status.stop`. A step under way ends at its next use of the disk."""
        self._inbox, self._waiting, self._encoded = deque(), {}, {}

    # The next five methods are `WaitingUsers`, which documents them.

    def collections(self) -> list[str]:
        return list(self._waiting)

    def select(self, collection: str, most: int) -> bool:
        with self._lock:
            self._selected = list(islice(self._waiting.get(collection, ()), most))
            with self._dropping_on_error(collection, self._selected):
                self._finish_offline(collection, self._selected)  # Time has passed.
            return bool(self._calls(collection, self._selected))

    def tickets_wanted(self, checked: CheckedDefinition) -> int:
        with self._lock:
            self._encoded = {}
            with self._dropping_on_error(checked.name, self._selected):
                self._encoded = self._encode(checked, self._selected)
            return len(self._encoded)

    def use_tickets(self, checked: CheckedDefinition, tickets: Sequence[Ticket]) -> None:
        with self._lock, self._dropping_on_error(checked.name, self._selected):
            encoded, self._encoded = self._encoded, {}
            still_waiting = set(self._calls(checked.name, self._selected))
            calls = [call for call in encoded if call in still_waiting]
            given = dict(zip(calls, tickets, strict=False))
            if prepared := {call.user: given[call] for call in given if not call.is_report}:
                self._store.keep_tickets(checked, prepared)
                self._finish([call for call in given if not call.is_report], "recorded")
            self._record(checked, [(c, encoded[c], given[c]) for c in given if c.is_report])

    def drop_selected(self, collection: str, error: Exception) -> None:
        with self._lock:
            self._drop(self._calls(collection, self._selected), error, once=True)

    def _finish_offline(self, collection: str, users: Collection[User]) -> None:
        """Skip the users who have answered, and record those who hold a prepared ticket."""
        self._finish_ineligible(collection, self._store.ineligible(collection, users))
        body, tickets = self._store.prepared(collection, users)
        if not tickets:
            return
        # The app's limits may have changed since the definition was stored.
        with suppress(DefinitionRefused):
            checked = self._policy.accept(collection, body)
            ready = [user for user in users if user in tickets]
            self._finish([c for c in self._calls(collection, ready) if not c.is_report], "skipped")
            encoded = self._encode(checked, ready)
            self._record(checked, [(call, x, tickets[call.user]) for call, x in encoded.items()])

    def _encode(self, checked: CheckedDefinition, users: Collection[User]) -> dict[Call, Digits]:
        """Drop what can't be answered. Return the first good call of each user, encoded."""
        name, (encoder, _) = checked.name, _encoder_and_randomizer(checked)
        self._finish_ineligible(name, self._store.ineligible(name, users, checked.epsilon))
        encoded, labels = {}, encoder.rejecting_labels
        tell = partial(self._status.report_error, once=True)
        for waiting in filter(None, map(self._waiting.get(name, {}).get, users)):
            # A value meets only one list of labels that could refuse it. Otherwise a server could
            # take a label away at each retry, and learn the value from when the requests stop.
            if labels is not None and waiting.passed_labels not in (None, labels):
                message = f"the labels of {name!r} changed while a value was waiting"
                self._drop(list(waiting.calls), DefinitionRefused(message))
            for call in list(waiting.calls):
                try:
                    encoded[call] = encoder.encode(call, tell) if call.is_report else ()
                except InvalidReport as error:
                    self._drop([call], error)
                    continue
                if call.is_report and labels is not None:
                    waiting.passed_labels = labels
                break
        return encoded

    def _record(self, checked: CheckedDefinition, ready: list[tuple[Call, Digits, Ticket]]) -> None:
        """Randomize each value, then spend ε and queue the reports in one transaction."""
        if not ready:
            return
        _, randomize = _encoder_and_randomizer(checked)
        reports = {
            call.user: _report_json(ticket, randomize(int(ticket.seed, 16), x), call.group)
            for call, x, ticket in ready
        }
        # A signal that the transaction turns down is forgotten here, so it reveals nothing.
        recorded, ineligible = self._store.record(checked, reports)
        self._status.mark_queued([checked.name])
        self._finish([call for call, _, _ in ready if call.user in recorded], "recorded")
        self._finish(self._calls(checked.name, recorded), "skipped")
        self._finish_ineligible(checked.name, ineligible)

    def _finish_ineligible(self, collection: str, reasons: dict[User, Ineligible]) -> None:
        for call in self._calls(collection, [u for u in reasons if reasons[u] == "over budget"]):
            message = f"a report to {collection!r} would take its user past the budget"
            self._drop([call], BudgetExceeded(message))
        if "answered elsewhere" in reasons.values():
            message = (
                f"a user of the state in {self._store.folder} has answered {collection!r} at "
                "another URL, and answers a name only once: give each server a state_dir of its own"
            )
            self._status.report_error(AlreadyReported(message), once=True)
        self._finish(self._calls(collection, reasons), "skipped")

    @contextmanager
    def _dropping_on_error(self, collection: str, users: Iterable[User]) -> Iterator[None]:
        """Keep exceptions inside this package, since their tracebacks hold true values."""
        try:
            yield
        except Stopped:
            raise
        except Exception as error:
            self._drop(self._calls(collection, users), error, once=True)

    def _calls(self, collection: str, users: Iterable[User]) -> list[Call]:
        waiting = self._waiting.get(collection, {})
        return [call for user in users if user in waiting for call in waiting[user].calls]

    def _drop(self, calls: list[Call], error: Exception, *, once: bool = False) -> None:
        self._status.report_error(error, once=once)
        self._finish(calls, "dropped")

    def _finish(self, calls: list[Call], outcome: Outcome) -> None:
        """Take calls out of memory."""
        self._count(calls, outcome)
        waiting = self._waiting
        self._status.check()
        for call in calls:
            users = waiting[call.collection]
            del users[call.user].calls[call]
            if not users[call.user].calls:
                del users[call.user]
            if not users:
                del waiting[call.collection]

    def _count(self, calls: list[Call], outcome: Outcome) -> None:
        self._status.finish(len(calls), sum(call.is_report for call in calls), outcome)


@lru_cache(maxsize=4)
def _encoder_and_randomizer(
    checked: CheckedDefinition,
) -> tuple[Encoder, Callable[[int, Digits], int]]:
    return Encoder(checked.definition), value_randomizer(checked.definition)


def _report_json(ticket: Ticket, signal: int, group: str | None) -> str:
    """A report as it travels. It is stored in this form, and every retry sends these bytes."""
    rest = "" if group is None else f',"group":{json.dumps(group)}'
    return f'{{"ticket":{json.dumps(ticket.ticket)},"signal":{signal}{rest}}}'
