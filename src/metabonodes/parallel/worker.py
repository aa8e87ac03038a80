"""The program that a worker process runs: read a function, then answer each item with (value, traceback)."""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import BinaryIO

from metabonodes.parallel.outcome import attempt


def _listen(requests: BinaryIO, inbox: queue.SimpleQueue) -> None:
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        # The stream ends when the parent is gone, even if it was killed and could not end us.
        os._exit(1)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl+C means
    # Private copies of the pipes, so that nothing a library prints or reads can mix with the messages.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(sys.stderr.fileno(), 1)
    function = pickle.load(requests)
    inbox: queue.SimpleQueue = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    while True:
        item = inbox.get()
        try:
            reply = pickle.dumps((attempt(function, item), ""))
        except Exception:
            reply = pickle.dumps((None, traceback.format_exc()))
        replies.write(reply)
        replies.flush()


if __name__ == "__main__":
    main()
