"""A temporary server for the demo, as a child process."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import httpx

from hushtally_cli.commands.server import serve
from hushtally_cli.errors import CommandError
from hushtally_cli.output import working

_START_SECONDS = 120


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into an exit that runs the clean-up."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {n: signal.signal(n, lambda number, _: sys.exit(128 + number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def local_server(folder: Path, token: str) -> Iterator[tuple[str, "subprocess.Popen[bytes]"]]:
    """Run `hushtally serve` on a free port, with its data in `folder` and none of our settings."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    env = {
        key: text for key, text in os.environ.items() if not key.upper().startswith("HUSHTALLY_")
    }
    log = folder / "server.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(port), str(folder)],
            cwd=folder,
            env={"OPENBLAS_NUM_THREADS": "1"} | env | {"HUSHTALLY_ADMIN_TOKEN": token},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
        )
    try:
        url = f"http://127.0.0.1:{port}"
        if not _becomes_ready(url, process):
            last = log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise CommandError(f"the demo's server did not start: {last or 'it said nothing'}")
        with _without_proxy():
            yield url, process
    finally:
        process.kill()  # Its data is about to be erased, so it has nothing to finish.
        process.communicate()


def _becomes_ready(url: str, process: "subprocess.Popen[bytes]") -> bool:
    deadline = time.monotonic() + _START_SECONDS
    with httpx.Client(trust_env=False, timeout=5) as http, working("Starting a server"):
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if http.get(f"{url}/readyz").is_success:
                    return True
            time.sleep(0.05)
    return False


@contextmanager
def _without_proxy() -> Iterator[None]:
    """Bypass any HTTP_PROXY, since a proxy cannot reach this machine's loopback address."""
    before = os.environ.get("no_proxy")
    os.environ["no_proxy"] = "*"
    try:
        yield
    finally:
        os.environ.pop("no_proxy")
        os.environ.update({} if before is None else {"no_proxy": before})


def _serve_while_parent_lives(port: str, folder: str) -> None:
    """Run in the child: serve until the parent's end of stdin closes, then erase the folder.

    A parent that gets SIGKILL cannot clean up, but the system still closes its pipe.
    """
    # On Windows, loading NumPy or SciPy hangs while another thread is blocked reading stdin.
    # So they are imported before that thread starts.
    import_module("hushtally_server.analysis")

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    try:
        serve(port=int(port), database="sqlite:///demo.db")
    except CommandError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _serve_while_parent_lives(*sys.argv[1:])
