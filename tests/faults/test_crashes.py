import sqlite3
from contextlib import closing

import httpx

from tests.api.calls import bearer, fresh, new_path, problem, receipt, send
from tests.faults.load import Load, hushtally
from tests.support.postgres import Postgres
from tests.support.server import Server


def test_no_acknowledged_report_is_lost_or_doubled_by_sigkill(url, tmp_path):
    with Server(tmp_path, url) as server:
        path = new_path(server, "one_bit", groups=["a", "b"])
        with Load(server, path) as load:
            for _ in range(3):
                load.wait_for_more(1500)
                server.kill()
                server.start()
            load.wait_for_more(1500)
        assert len(load.interruptions) >= 3
        load.check()


def test_crashes_of_postgres_lose_no_report_and_callers_see_503(tmp_path):
    with Postgres() as postgres, Server(tmp_path, postgres.new_database()) as server:
        path, analyst = new_path(server, "one_bit", groups=["a", "b"]), bearer(server, "analyst")
        with Load(server, path) as load:
            for _ in range(3):
                load.wait_for_more(1500)
                assert server.admin.get(f"{path}/estimate").status_code == 200
                postgres.stop()
                for route in ("/readyz", path, f"{path}/estimate", f"{path}/export", "/v1/me"):
                    answer = server.public.get(route, headers=analyst)
                    assert "database" in problem(answer, 503, "unavailable")
                    assert int(answer.headers["retry-after"]) > 0
                assert server.public.get("/healthz").status_code == 200
                postgres.start()
            load.wait_for_more(1500)
        assert load.interruptions
        for answer in load.interruptions:
            assert isinstance(answer, httpx.Response)
            assert "retry-after" in answer.headers
        load.check()
        log = server.log.read_text()
        assert "The database is not available" in log
        assert "Traceback" not in log
        assert postgres.password not in log


def test_a_damaged_tally_fails_verify_and_a_newer_schema_fails_readiness(tmp_path):
    with Server(tmp_path) as server, closing(sqlite3.connect(tmp_path / "hushtally.db")) as raw:
        path = new_path(server, name="damaged")
        assert send(server, path, fresh(server, path, [0, 1])) == receipt(accepted=2)
        raw.executescript("UPDATE reports SET signal = 2")
        verified = hushtally("verify", "--database", server.database)
        assert verified.returncode == 1
        assert "damaged: 2 reports, MISMATCH" in verified.stdout
        raw.executescript("UPDATE alembic_version SET version_num = '9999'")
        assert "schema" in problem(server.public.get("/readyz"), 503, "unavailable")
