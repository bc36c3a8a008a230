"""Checking each report of a request on its own, so that a bad one does not fail its batch."""

from typing import Any

from hushtally_server.ingest.tickets import signer_for
from hushtally_server.storage.batches import CheckedBatch, ReportRow
from hushtally_server.storage.catalog import Collection
from hushtally_shared.seeds import MASK


def check_reports(collection: Collection, reports: list[Any]) -> CheckedBatch:
    """Check parsed JSON by hand: a model would be slower, and would refuse the whole batch."""
    batch = CheckedBatch(collection)
    check_ticket, groups = signer_for(collection).check, collection.group_numbers
    can_send = collection.can_send
    for report in reports:
        row: ReportRow | str
        key = None
        if type(report) is not dict or type(ticket := report.get("ticket")) is not str:
            row = "malformed"
        elif (key := check_ticket(ticket)) is None:
            row = "bad_ticket"
        elif "signal" not in report or len(report) != 2 + ("group" in report):
            row = "malformed"
        elif type(signal := report["signal"]) is not int or not can_send(key[0] & MASK, signal):
            row = "bad_signal"
        elif type(group := report.get("group")) in (list, dict) or group not in groups:
            row = "bad_group"
        else:
            row = (key[0], key[1], signal, groups[group])
        batch.keys.append(key)
        batch.rows.append(row)
    return batch
