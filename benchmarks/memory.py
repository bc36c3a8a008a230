"""Peak memory, of a call in this process or of a server with all its workers."""

import threading
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import psutil


def allocated(work: Callable[[], object]) -> int:
    """The most bytes that `work` holds at once, NumPy's arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class ResidentMemory:
    """Within the block, `peak` follows the resident bytes of a process and its descendants."""

    def __init__(self, pid: int) -> None:
        self.peak = 0
        self._root = psutil.Process(pid)
        self._done = threading.Event()
        self._sampler = threading.Thread(target=self._follow)

    def __enter__(self) -> Self:
        self._sampler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._sampler.join()

    def _follow(self) -> None:
        while True:
            with suppress(psutil.NoSuchProcess):
                processes = [self._root, *self._root.children(recursive=True)]
                # Listing the processes costs far more than reading their memory.
                for _ in range(10):
                    self.peak = max(self.peak, sum(one.memory_info().rss for one in processes))
                    if self._done.wait(0.02):
                        return
            if self._done.wait(0.02):
                return
