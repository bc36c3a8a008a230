"""`hushtally` as a process on a pseudo-terminal."""

import os
import pty
import re
import select
import subprocess
import sys
import time

HUSHTALLY = [sys.executable, "-m", "hushtally_cli"]


class Terminal:
    def __init__(self, *arguments, env=None):
        self.screen = b""
        self.master, slave = pty.openpty()
        self.process = subprocess.Popen(
            [*HUSHTALLY, *arguments],
            env=os.environ | {"TERM": "xterm", "COLUMNS": "80"} | (env or {}),
            stdin=slave,
            stdout=slave,
            stderr=slave,
        )
        os.close(slave)

    def expect(self, pattern):
        """Wait until the screen, without its escape codes, matches."""
        deadline = time.monotonic() + 240
        while True:
            text = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", self.screen.decode(errors="replace"))
            if found := re.search(pattern, text):
                return found
            assert select.select([self.master], [], [], max(deadline - time.monotonic(), 0))[0], (
                text
            )
            try:
                more = os.read(self.master, 65536)
            except OSError:  # How Linux says that the process has gone.
                more = b""
            assert more, text
            self.screen += more

    def type(self, text):
        os.write(self.master, text.encode())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(30)
        os.close(self.master)
