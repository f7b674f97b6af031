"""Lets the server's reads overlap, and still leaves gaps in which the journal can be folded."""

import contextlib
import threading
import time
from collections.abc import Iterator

_LONGEST_WITHOUT_GAP_SECONDS = 15.0
_SHARE_SPENT_WAITING = 0.25


class Turns:
    """Any number of reads, or one fold, which enters this object as a context manager.

    No process can write the file while it is open for a read. A fold waits for a moment without
    reads, and holds up none meanwhile, so one slow read delays nothing but the fold. Only after a
    long chain of overlapping reads does the next one wait for those that are under way.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._read_starts: list[float] = []
        self._last_gap = 0.0
        self._is_folding = False

    @contextlib.contextmanager
    def reading(self, timeout: float | None = None) -> Iterator[None]:
        """Raises TimeoutError if a fold goes on for more than `timeout` seconds."""
        with self._changed:
            if timeout is None:
                self._wait_for_gap()
            if not self._changed.wait_for(lambda: not self._is_folding, timeout):
                raise TimeoutError
            start = time.monotonic()
            if not self._read_starts:
                self._last_gap = start
            self._read_starts.append(start)
        try:
            yield
        finally:
            with self._changed:
                self._read_starts.remove(start)
                self._changed.notify_all()

    def _wait_for_gap(self) -> None:
        now, gap = time.monotonic(), self._last_gap
        if not self._read_starts or now - gap < _LONGEST_WITHOUT_GAP_SECONDS:
            return
        patience = _SHARE_SPENT_WAITING * (now - gap)
        if now - self._read_starts[0] < patience:  # an older read may be far from its end
            self._changed.wait_for(lambda: not self._read_starts or self._last_gap > gap, patience)

    def __enter__(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._read_starts or self._is_folding))
            self._is_folding = True

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._is_folding = False
            self._changed.notify_all()
