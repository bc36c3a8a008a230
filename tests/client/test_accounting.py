"""The SDK's one rule, as a property of any sequence of calls and faults.

Every `report` on an enabled client ends as recorded, skipped or dropped. A drop is always told, and
nothing is raised into the app.
"""

import math
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hushtally_client import AlreadyReported, ReportsExpired, ReportsRejected, Unreachable
from tests.client.checks import rows
from tests.client.impostor import answer, hang_up, problem

NOT_ABOUT_A_DROP = (Unreachable, AlreadyReported, ReportsRejected, ReportsExpired)
FAULTS = [hang_up, answer(404), answer(200, b"{}"), problem(404, "not-found"), answer(503)]

odd = st.sampled_from([None, 7, math.nan, b"mac", ("mac",), object(), "\ud800", {"os": []}, {}])
report = st.tuples(
    st.just("report"),
    st.sampled_from(["poll"] * 6 + ["second", "second", "missing", "../bad", None]),
    st.sampled_from(["mac", "linux", {"os": "mac"}, "unlisted"]) | st.just("mac") | odd,
    st.sampled_from([None, *range(6), "ann", 1.5]),
    st.sampled_from([None] * 8 + ["no such group", 3]),
)
other = st.one_of(
    st.tuples(st.just("prepare"), st.integers(0, 5)),
    st.tuples(st.just("flush"), st.sampled_from([0, 0.01, 0.2])),
    st.tuples(st.just("enable"), st.booleans()),
    st.tuples(
        st.just("fault"),
        st.sampled_from(["definition", "tickets", "reports"]),
        st.sampled_from(FAULTS),
    ),
    st.sampled_from([("flush", 1)] * 4 + [("close",), ("damage",)]),
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(
    steps=st.lists(report | other, min_size=4, max_size=25),
    max_queue=st.sampled_from([2, 100]),
    budget=st.sampled_from([None, 1.5]),
)
def test_every_report_is_accounted_for(connect, impostor, tmp_path, steps, max_queue, budget):
    impostor.publish(name="second")
    impostor.once.clear()
    folder, errors, calls, damaged = Path(tempfile.mkdtemp(dir=tmp_path)), [], 0, False
    client = connect(state_dir=folder, on_error=errors.append, max_queue=max_queue, budget=budget)
    assert client.flush(30)
    for action, *arguments in steps:
        if action == "report":
            collection, value, user, group = arguments
            calls += client.enabled
            client.report(collection, value, user=user, group=group)
        elif action == "prepare":
            client.prepare("poll", user=arguments[0])
        elif action == "flush":
            client.flush(*arguments)
        elif action == "enable":
            client.enabled = arguments[0]
        elif action == "fault":
            impostor.once[arguments[0]].append(arguments[1])
        elif action == "close":
            client.close(timeout=0.01)
        else:
            damaged = True
            (folder / "state.sqlite3").write_bytes(b"not a database" * 100)
    client.close(timeout=0.3)

    counts = client.counts
    assert (counts.waiting, counts.recorded + counts.skipped + counts.dropped) == (0, calls)
    assert min(counts.recorded, counts.skipped, counts.dropped) >= 0
    if counts.dropped:
        assert [error for error in errors if not isinstance(error, NOT_ABOUT_A_DROP)]
    assert not any("unexpected" in str(error) for error in errors)
    if not damaged:
        assert len(rows(folder, "ledger")) >= counts.recorded
