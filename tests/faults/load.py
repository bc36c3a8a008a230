"""A bounded load on loopback that behaves like honest devices, and the check of what it left."""

import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx

from tests.api.calls import exported


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def hushtally(*arguments, **options):
    command = [sys.executable, "-m", "hushtally_server", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


class Load:
    """Sends each batch until it is acknowledged, and never after, so a lost one stays lost."""

    def __init__(self, server, path):
        self.server, self.path = server, path
        self.acknowledged = {}
        self.interruptions = []
        self._ending = threading.Event()
        self._deadline = time.monotonic() + 300

    def __enter__(self):
        self._threads = ThreadPoolExecutor(4)
        self._devices = [self._threads.submit(self._run, random.Random(n)) for n in range(4)]
        return self

    def __exit__(self, failure, *_):
        self._ending.set()
        if failure:
            self._deadline = 0
        self._threads.shutdown()
        if not failure:
            for device in self._devices:
                device.result()

    def wait_for_more(self, reports):
        goal = len(self.acknowledged) + reports
        wait_for(lambda: len(self.acknowledged) >= goal or any(d.done() for d in self._devices))

    def check(self):
        """Each acknowledged report is there once, nothing else is, and the tallies agree."""
        rows = exported(self.server, self.path)
        assert len(rows) == len(self.acknowledged)
        assert {
            row["seed"]: (int(row["signal"]), row["group"]) for row in rows
        } == self.acknowledged
        verified = hushtally("verify", "--database", self.server.database)
        assert verified.returncode == 0, verified.stdout + verified.stderr
        assert f"{len(rows):,} reports, ok" in verified.stdout

    def _run(self, draw):
        while not self._ending.is_set():
            issued = self._post("tickets", {"count": draw.choice([1, 30, 300])})["tickets"]
            reports = [
                {"ticket": each["ticket"], "signal": draw.randrange(2), "group": draw.choice("ab")}
                for each in issued
            ]
            receipt = self._post("reports", {"reports": reports})
            # A batch whose answer was lost is there either whole or not at all.
            assert {receipt["accepted"], receipt["duplicates"]} == {0, len(reports)}
            for each, report in zip(issued, reports, strict=True):
                self.acknowledged[each["seed"]] = report["signal"], report["group"]

    def _post(self, route, body):
        while time.monotonic() < self._deadline:
            try:
                answer = self.server.admin.post(f"{self.path}/{route}", json=body)
            except httpx.TransportError as error:
                self.interruptions.append(error)
            else:
                if answer.status_code == 200:
                    return answer.json()
                assert answer.status_code == 503, answer.text
                self.interruptions.append(answer)
            time.sleep(0.1)
        raise TimeoutError("the server never came back")
