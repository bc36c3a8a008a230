"""Consent, as apps and platforms really express it."""

import math

import numpy as np
import pandas as pd
import pytest

from hushtally_client import InvalidSetting
from tests.client.checks import deliver, kinds, rows
from tests.client.impostor import answer, wait_for

YES = [True, 1, np.True_, "true", "True", " YES\n", "1", "on", b"y"]
NO = [False, 0, None, "false", "FALSE", "no", "0", "off", "", b"false"]
UNCLEAR = ["maybe", "nein", "None", math.nan, pd.NA, b"\xff"]


@pytest.mark.parametrize("later", [False, True])
@pytest.mark.parametrize(
    ("settings", "sends", "told"), [(YES, True, 0), (NO, False, 0), (UNCLEAR, False, 1)]
)
def test_consent_is_read_for_its_meaning(connect, impostor, errors, later, settings, sends, told):
    for user, setting in enumerate(settings):
        with connect(enabled=not sends if later else setting) as client:
            if later:
                client.enabled = setting
            assert client.enabled is sends
            deliver(client, "poll", "mac", user=user)
    assert len(impostor.stored) == sends * len(settings)
    assert kinds(errors) == [InvalidSetting] * told * len(settings)


@pytest.mark.parametrize(
    ("setting", "options", "sends"),
    [
        ("1", {}, False),
        ("true", {"enabled": True}, False),
        ("anything", {"ignore_do_not_track": "false"}, False),
        ("1", {"ignore_do_not_track": True}, True),
        ("0", {}, True),
        ("", {}, True),
    ],
)
def test_do_not_track_covers_the_devices_own_user(
    connect, impostor, errors, monkeypatch, setting, options, sends
):
    monkeypatch.setenv("DO_NOT_TRACK", setting)
    client = connect(**options)
    client.prepare("poll")
    deliver(client, "poll", "mac")
    assert (bool(impostor.requests), client.counts.recorded) == (sends, sends)
    assert client.counts.skipped == (not sends)
    deliver(client, "poll", "mac", user="ann")
    assert (len(impostor.stored), errors) == (1 + sends, [])


@pytest.mark.parametrize(("user", "left"), [(None, 1), ("ann", 0)])
def test_do_not_track_holds_back_the_devices_queued_report(
    connect, impostor, state_dir, monkeypatch, user, left
):
    impostor.once["reports"].append(answer(503, Retry_After="100"))
    client = connect()
    client.report("poll", "mac", user=user)
    wait_for(lambda: impostor.seen("reports"))
    client.close(timeout=0)
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    assert connect().flush(30)
    assert (len(rows(state_dir, "outbox")), len(impostor.stored)) == (left, 1 - left)
