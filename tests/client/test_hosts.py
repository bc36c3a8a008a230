"""The SDK under real servers and libraries that fork, patch or exit in their own ways."""

import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import httpx
import pytest

from tests.client.impostor import hang, wait_for
from tests.support.server import free_port

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these hosts are tested on Linux")


@pytest.fixture(autouse=True)
def quiet_definition(impostor):
    impostor.publish(features=[{"name": "os", "labels": ["mac", "else"], "other": "else"}])


@pytest.fixture
def run_script(impostor, state_dir, tmp_path):
    """Runs code that has imported nothing yet, where `connect()` imports the SDK."""

    def run_script(code):
        head = (
            "def connect():\n"
            "    from hushtally_client import Client\n"
            f"    return Client({impostor.url!r}, max_epsilon=1, state_dir={str(state_dir)!r},\n"
            "                  on_error=lambda error: print(type(error).__name__))\n"
        )
        (tmp_path / "script.py").write_text(head + textwrap.dedent(code))
        command = [sys.executable, tmp_path / "script.py"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=90)
        # eventlet prints a traceback of its own when it walks through pydantic's classes.
        tracebacks = done.stderr.count("Traceback") - done.stderr.count("while monkey_patching")
        assert (done.returncode, tracebacks) == (0, 0), done.stderr
        return done.stdout

    return run_script


@pytest.mark.parametrize(
    "options",
    ["--master --processes 2 --enable-threads", "--processes 2", "--master --lazy-apps"],
)
@pytest.mark.parametrize("at_import", [0, 1])
def test_a_client_made_at_import_works_under_uwsgi(
    impostor, state_dir, tmp_path, options, at_import
):
    (tmp_path / "app.py").write_text(
        textwrap.dedent(f"""
            from hushtally_client import Client

            client = Client({impostor.url!r}, max_epsilon=1, state_dir={str(state_dir)!r})
            if {at_import}:
                client.report("poll", "mac")

            def application(environ, start_response):
                client.report("poll", "mac", user=environ["PATH_INFO"])
                start_response("200 OK", [])
                return [b""]
        """)
    )
    address = f"127.0.0.1:{free_port()}"
    command = [Path(sys.executable).with_name("uwsgi"), "--http-socket", address, *options.split()]
    command += ["--wsgi-file", "app.py", "--need-app"]
    with (tmp_path / "log").open("w") as log:
        host = subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log, process_group=0)
    try:
        wait_for(lambda: "spawned uWSGI worker 1" in (tmp_path / "log").read_text(), 60)
        for user in range(3):
            assert httpx.get(f"http://{address}/{user}", timeout=60, trust_env=False).is_success
        wait_for(lambda: len(impostor.stored) == 3 + at_import, 60)
    finally:
        os.killpg(host.pid, signal.SIGKILL)  # Without a master, nothing else ends the workers.
        host.wait(30)
    assert len(impostor.sent()) == 3 + at_import
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_a_fork_that_skips_pythons_hooks_gets_workers_of_its_own(run_script, impostor):
    shown = run_script("""
        import ctypes, os, time
        client = connect()
        client.report("poll", "mac", user="parent")
        client.flush(60)
        time.sleep(0.2)
        if child := ctypes.PyDLL(None).fork():
            print(os.waitpid(child, 0)[1])
        else:
            client.report("poll", "mac", user="child")
            os._exit(0 if client.flush(60) and client.counts.recorded == 1 else 1)
    """)
    assert (shown, len(impostor.stored)) == ("0\n", 2)


EXITS = {
    "a handler older than the import": """
        import atexit
        atexit.register(lambda: client.report("poll", "mac"))
        client = connect()
    """,
    "the first import in a handler": """
        import atexit
        atexit.register(lambda: connect().report("poll", "mac"))
    """,
    "a handler where no thread can start, as in Python 3.12": """
        import atexit, threading
        def refuse(thread):
            raise RuntimeError("can't create new thread at interpreter shutdown")
        threading.Thread.start = refuse
        atexit.register(lambda: connect().report("poll", "mac"))
    """,
    "a thread that outlives the main one": """
        import threading
        main = threading.current_thread()
        threading.Thread(target=lambda: (main.join(), connect().report("poll", "mac"))).start()
    """,
    "a multiprocessing worker": """
        import multiprocessing
        client = connect()
        worker = multiprocessing.get_context("fork").Process(
            target=client.report, args=["poll", "mac"]
        )
        worker.start()
        worker.join()
    """,
    "a worker that makes its client as it imports the main module": """
        import multiprocessing
        client = connect()
        def work():
            client.report("poll", "mac")
        if __name__ == "__main__":
            worker = multiprocessing.get_context("forkserver").Process(target=work)
            worker.start()
            worker.join()
    """,
}


@pytest.mark.parametrize("case", EXITS)
def test_a_report_made_on_the_way_out_is_delivered(run_script, impostor, case):
    assert (run_script(EXITS[case]), len(impostor.stored)) == ("", 1)


def test_without_threads_a_hanging_server_does_not_hold_up_the_exit(run_script, impostor):
    impostor.go_down(hang)
    shown = run_script(EXITS["a handler where no thread can start, as in Python 3.12"])
    assert shown.split() == ["Unreachable", "ClientClosed"]


def test_a_report_too_late_to_deliver_is_dropped_and_told(run_script, impostor):
    shown = run_script("""
        class Last:
            def __init__(self):
                self.client, self.cycle = connect(), self
            def __del__(self):
                self.client.report("poll", "mac")
                print(self.client.counts.dropped)
        import gc
        Last()
        gc.set_threshold(10**9)
    """)
    assert (shown.split(), impostor.requests) == (["ClientClosed", "1"], [])


@pytest.mark.parametrize("handler", ["raise KeyboardInterrupt", "flushed.append(client.flush(30))"])
def test_a_signal_may_arrive_in_the_middle_of_report(run_script, handler):
    shown = run_script(f"""
        import signal
        client, flushed = connect(), []
        client.report("poll", "mac")
        client.flush(60)

        def handle(*_):
            global handled
            handled = True
            {handler}

        signal.signal(signal.SIGALRM, handle)
        for attempt in range(100):
            handled = False
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.0002 + attempt / 1e6)
                while not handled:
                    client.report("poll", "mac")
            except KeyboardInterrupt:
                pass
        print(all(flushed), client.flush(30), client.counts.waiting)
    """)
    assert shown == "True True 0\n"


PATCHES = {
    "gevent": "from gevent import monkey; monkey.patch_all()",
    "eventlet": "import eventlet; eventlet.monkey_patch()",
}
STEPS = ["import hushtally_client", "client = connect()", "client.prepare('poll')", "report(0)"]


@pytest.mark.parametrize("library", PATCHES)
@pytest.mark.parametrize("place", range(len(STEPS) + 1))
def test_green_threads_may_be_patched_in_at_any_time(run_script, impostor, library, place):
    steps = [*STEPS[:place], PATCHES[library], *STEPS[place:]]
    if place == 3:  # The SDK is at work, which needs the library to have been imported before.
        steps.insert(0, f"import {library}")
    shown = run_script(
        "import time\n"
        "def report(user):\n"
        "    client.report('poll', 'mac', user=user)\n"
        "    assert client.flush(60)\n" + "\n".join(steps) + "\n"
        f"from {library} import spawn\n"
        "for user in range(1, 4):\n"
        "    spawn(report, user)\n"
        "while client.counts.accepted < 4:\n"
        "    time.sleep(0.01)\n"
        "client.report('poll', 'mac', user='at exit')\n"
    )
    assert (shown, len(impostor.stored)) == ("", 5)
