"""The pool of analysis processes, when it is full and when a process dies."""

import asyncio
import json
import subprocess
import sys

import psutil
import pytest
import uvloop

from hushtally_server.answering.pool import Pool
from hushtally_server.errors import Unavailable
from hushtally_server.settings import Settings
from hushtally_server.storage.catalog import Catalog
from hushtally_server.storage.migrate import opened
from hushtally_shared.questions import PlanRequest

PLAN = PlanRequest(sizes=[2], epsilon=1.0, goal="estimate", reports=1000)


@pytest.fixture
def run(tmp_path):
    """Runs a scenario with a pool and its one process, on the event loop that the server uses."""
    url = f"sqlite:///{tmp_path / 'unused.db'}"

    async def with_pool(scenario):
        with opened(url) as database:
            pool = Pool(Settings(database_url=url, analysis_workers=1), Catalog(database))
            try:
                await scenario(pool, psutil.Process((await pool._workers[0].start()).pid))
            finally:
                await pool.close()

    return lambda scenario: uvloop.run(with_pool(scenario))


def test_64_questions_wait_and_one_more_is_refused(run):
    async def scenario(pool, _):
        *answers, refusal = await asyncio.gather(
            *(pool.plan(PLAN) for _ in range(65)), return_exceptions=True
        )
        assert isinstance(refusal, Unavailable)
        assert "busy" in str(refusal)
        assert refusal.retry_after == 10
        assert answers == [await pool.plan(PLAN)] * 64

    run(scenario)


def test_a_process_that_dies_fails_its_question_alone_and_is_replaced(run):
    async def scenario(pool, process):
        answer = await pool.plan(PLAN)
        assert json.loads(answer)["options"]
        process.suspend()
        interrupted, queued = (asyncio.create_task(pool.plan(PLAN)) for _ in range(2))
        await asyncio.sleep(0.05)
        process.kill()
        with pytest.raises(Unavailable, match="the analysis process ended"):
            await interrupted
        assert await queued == answer
        assert not process.is_running()

    run(scenario)


def test_a_process_imports_numpy_and_scipy_before_a_thread_reads_its_pipe():
    # The other order hangs on Windows. Here only the order itself can be checked.
    script = """if True:
        import sys, threading
        from hushtally_server.answering import worker

        def start(thread, start=threading.Thread.start):
            print({"numpy", "scipy"} <= set(sys.modules), file=sys.stderr, flush=True)
            start(thread)

        threading.Thread.start = start
        worker.main()
    """
    done = subprocess.run(
        [sys.executable, "-c", script], input=b"", capture_output=True, timeout=90
    )
    assert (done.returncode, done.stderr) == (0, b"True\n")
