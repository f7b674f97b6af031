"""The routes' access to the store: reads that overlap, with a cache of results."""

import contextlib
import threading
import time
import weakref
from collections.abc import Callable, Hashable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from otel_usage.query.clickhouse.address import Address
from otel_usage.query.connect import open_source
from otel_usage.query.source import Source
from otel_usage.server.background_folds import BackgroundFolds
from otel_usage.server.responses import ApiError
from otel_usage.server.turns import Turns
from otel_usage_exporter.settings import Settings

MAX_READS = 24
"""Fewer than the threads in the routes' pool, so that reads never hold up the OTLP receiver."""
_CACHED_RESULTS = 128
_SLOW_SECONDS = 0.5
_UTC = ZoneInfo("UTC")


class _Cached(NamedTuple):
    result: dict[str, Any]
    generated_at: datetime
    monotonic_time: float


class Store:
    """Opens the store for each read, and holds nothing in between."""

    def __init__(self, location: Path | Address, settings: Settings) -> None:
        self.location = location
        self.settings = settings
        self._turns = Turns()
        self._places = threading.Semaphore(MAX_READS)
        self._cache: dict[Hashable, _Cached] = {}
        self._cache_lock = threading.Lock()
        self._making = weakref.WeakValueDictionary[Hashable, threading.Lock]()
        self.folds = BackgroundFolds(self.path, self._turns)

    @property
    def path(self) -> Path | None:
        """The database file, which has a journal beside it. None for ClickHouse."""
        return self.location if isinstance(self.location, Path) else None

    @contextlib.contextmanager
    def reading(
        self, *, timeout: float | None = None, zone: ZoneInfo = _UTC, **parameters: Any
    ) -> Iterator[Source]:
        """The store as it is now. `parameters` are the window and filters.

        It blocks, so use it in `def` routes, not in `async def` ones. `timeout` is how many
        seconds it waits for a fold to end.
        """
        with self._place(), self._open(zone, parameters, timeout) as source:
            yield source

    def cached(
        self,
        key: Hashable,
        read: Callable[[Source], dict[str, Any]],
        *,
        only_if_slow: bool = False,
        zone: ZoneInfo = _UTC,
        **parameters: Any,
    ) -> dict[str, Any]:
        """The result of `read`, from the cache or anew, with `generated_at` and `freshness_ms`.

        The cache ignores `parameters`, since those of a window such as the last 24 hours differ
        each time. So `key` must tell results apart. `only_if_slow` does not cache quick reads.
        """
        if fresh := self._fresh(key):
            return fresh
        with self._cache_lock:
            making = self._making.setdefault(key, threading.Lock())
        with self._place(), making:
            if fresh := self._fresh(key):  # another request made it while we waited
                return fresh
            with self._open(zone, parameters) as source:
                began = time.monotonic()
                made = _Cached(read(source), datetime.now(UTC), time.monotonic())
            with self._cache_lock:
                self._cache.pop(key, None)
                if not only_if_slow or made.monotonic_time - began >= _SLOW_SECONDS:
                    self._cache[key] = made
                if len(self._cache) > _CACHED_RESULTS:
                    del self._cache[next(iter(self._cache))]
        return made.result | {"generated_at": made.generated_at, "freshness_ms": 0}

    def _fresh(self, key: Hashable) -> dict[str, Any] | None:
        found = self._cache.get(key)
        if (
            found is None
            or (age := time.monotonic() - found.monotonic_time) >= self.settings.cache_ttl
        ):
            return None
        return found.result | {"generated_at": found.generated_at, "freshness_ms": int(age * 1000)}

    @contextlib.contextmanager
    def _open(
        self, zone: ZoneInfo, parameters: dict[str, Any], timeout: float | None = None
    ) -> Iterator[Source]:
        with contextlib.ExitStack() as stack:
            try:
                if self.path:
                    stack.enter_context(self._turns.reading(timeout))
            except TimeoutError:
                raise ApiError(503, None, "new spans are being stored. Try again.") from None
            yield stack.enter_context(open_source(self.location, zone, parameters))

    @contextlib.contextmanager
    def _place(self) -> Iterator[None]:
        if not self._places.acquire(blocking=False):
            raise ApiError(429, None, f"{MAX_READS} reads are under way already. Try again.")
        try:
            yield
        finally:
            self._places.release()
