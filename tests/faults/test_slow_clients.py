"""Callers that hold a request open."""

import http.client
from contextlib import ExitStack, closing

import pytest

from hushtally_server.storage.batches import store
from hushtally_server.storage.catalog import Catalog
from hushtally_server.storage.migrate import opened
from tests.api.calls import fresh, new_path, problem, receipt, send
from tests.faults.load import wait_for
from tests.storage.rows import batch

MIB = 2**20


def connect(server):
    return closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=60))


def test_unfinished_uploads_hold_bounded_memory_and_small_reports_still_pass(server):
    path = new_path(server)

    def upload():
        return server.public.post(f"{path}/reports", content=b'{"reports": []}'.ljust(MIB))

    with ExitStack() as held:
        for _ in range(8):
            connection = held.enter_context(connect(server))
            connection.request(
                "POST", f"{path}/reports", b" " * (8 * MIB - 1), {"Content-Length": 8 * MIB}
            )
        # The server must read all eight bodies first, or the next upload could be accepted and one
        # of them refused. Each of these requests lets its event loop read more of them.
        for _ in range(200):
            server.public.get("/healthz")
        assert "large requests" in problem(upload(), 503, "unavailable")
        assert send(server, path, fresh(server, path, [0])) == receipt(accepted=1)
    wait_for(lambda: upload().status_code == 200)


def test_an_export_whose_collection_is_deleted_breaks_instead_of_ending_early(server):
    # Long lines, so that the export is far more than the sockets' buffers hold.
    made = server.create(groups=["😀" * 256])
    path = f"/v1/collections/{made['name']}"
    with opened(server.database) as database:
        collection, _ = Catalog(database).find(made["name"])
        store(database, [batch(collection, [(seed, 0, 0, 1) for seed in range(40_000)])])
    with connect(server) as connection:
        connection.request(
            "GET", f"{path}/export", headers={"Authorization": f"Bearer {server.token}"}
        )
        export = connection.getresponse()
        assert export.readline() == b"seed,signal,group,day\r\n"
        assert server.admin.delete(path).status_code == 204
        with pytest.raises(http.client.IncompleteRead):
            export.read()
    assert "An export was cut short" in server.log.read_text()
