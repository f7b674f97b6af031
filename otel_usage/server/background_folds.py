"""Folds the spans that the server received into the store, even if nobody reads it."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from otel_usage_exporter import journal
from otel_usage_exporter.journal import launch
from otel_usage_exporter.runtime import problems

_GATHER_SECONDS = 1.0
"""How long received spans wait for others to share their fold."""
_ENOUGH_BYTES = 8 << 20
_TURN_SECONDS = 0.1
"""With that much in the journal, a fold waits only for readers to take their turn at the file."""
_LONGEST_PAUSE_SECONDS = 30
_FOLD_SECONDS = 120.0
_LAST_FOLD_SECONDS = 5.0

_folding = problems.Guard(
    "fold_not_started", "the journal could not be moved into the store; its spans stay in it"
)


class BackgroundFolds:
    def __init__(self, path: Path | None, lock: contextlib.AbstractContextManager[object]) -> None:
        """`lock` is held during each fold. Without a `path` there is never anything to fold."""
        self._path = path
        self._lock = lock
        self._requested = threading.Event()
        self._stopping = threading.Event()

    def request(self) -> None:
        """Ask for a fold soon. Any thread may call this."""
        self._requested.set()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Serve requests in a thread during the block, and fold once more at its end."""
        threading.Thread(target=self._keep_folding, name="otel-usage-fold", daemon=True).start()
        try:
            yield
        finally:
            self._stopping.set()
            if self._requested.is_set():
                self._fold(_LAST_FOLD_SECONDS)
            self._requested.set()  # wakes the thread, so that it ends

    def _keep_folding(self) -> None:
        pause = _GATHER_SECONDS
        while self._requested.wait() and not self._stopping.wait(pause):
            self._requested.clear()
            pause = self._next_pause(pause, has_moved=self._fold(_FOLD_SECONDS))

    def _next_pause(self, pause: float, *, has_moved: bool) -> float:
        if not has_moved:  # another process holds the file
            return min(2 * max(pause, _GATHER_SECONDS), _LONGEST_PAUSE_SECONDS)
        with _folding:
            if self._path and journal.size(self._path) >= _ENOUGH_BYTES:
                return _TURN_SECONDS
        return _GATHER_SECONDS

    def _fold(self, timeout: float) -> bool:
        """Returns False if spans waited and none were folded. It asks again for any that are left.

        A child process does the work, so that it does not slow down the receiver.
        """
        with self._lock, _folding:
            if self._path is None or not (waiting := _waiting(self._path)):
                return True
            launch.run_fold(self._path, timeout)
            if left := waiting & _waiting(self._path):
                self.request()
            return left != waiting
        self.request()
        return False


def _waiting(store: Path) -> set[str]:
    """The journal's segments, each by the part of its name that sealing keeps."""
    return {segment.name.partition(".")[0] for segment in journal.segments(store)}
