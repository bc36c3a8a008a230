"""An analysis process. It takes pickled jobs from its parent, one at a time, on standard input."""

import os
import pickle
import queue
import signal
import struct
import sys
import threading
import traceback
from typing import IO, Any

LENGTH = struct.Struct("<Q")


def frame(message: Any) -> bytes:
    pickled = pickle.dumps(message)
    return LENGTH.pack(len(pickled)) + pickled


def _read_jobs(jobs: "queue.SimpleQueue[bytes]") -> None:
    while len(header := sys.stdin.buffer.read(LENGTH.size)) == LENGTH.size:
        jobs.put(sys.stdin.buffer.read(*LENGTH.unpack(header)))
    # The pipe closes when the server ends, even by SIGKILL, and also in the middle of a job.
    os._exit(0)


def _work(jobs: "queue.SimpleQueue[bytes]", replies: IO[bytes]) -> None:
    # Imported here so that the process already notices its parent's end while these load.
    from hushtally_server.analysis.deadline import time_limit
    from hushtally_server.analysis.errors import AnalysisError
    from hushtally_server.errors import Refusal
    from hushtally_server.storage.catalog import Catalog
    from hushtally_server.storage.database import Database

    collections = Catalog(Database(pickle.loads(jobs.get())), cache_bytes=2**19)
    if hasattr(os, "nice"):
        os.nice(10)
    reply: Any = "ready"
    while True:
        replies.write(frame(reply))
        replies.flush()
        job, seconds = pickle.loads(jobs.get())
        try:
            with time_limit(seconds):
                sizes, answer = job.run(collections)
            reply = sizes, answer.model_dump_json().encode()
        except (AnalysisError, Refusal) as error:
            reply = error.with_traceback(None)
        except Exception:
            reply = RuntimeError(f"an analysis failed:\n{traceback.format_exc()}")


def main() -> None:
    # A terminal or a service manager signals the whole process group. This process ignores that,
    # so that the server can finish the requests under way before it ends this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library that prints must not garble the replies.
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_jobs, args=(jobs,), daemon=True).start()
    try:
        _work(jobs, replies)
    except BaseException:
        traceback.print_exc()
    os._exit(1)  # A normal exit would wait for the thread that is reading standard input.


if __name__ == "__main__":
    main()
