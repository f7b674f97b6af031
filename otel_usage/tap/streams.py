"""The thin shells around a response's byte stream. They report to a `Watch`."""

import functools
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from time import perf_counter_ns
from types import ModuleType
from typing import Any

from otel_usage.tap.watch import MOST_WAITING, Watch

_NEWLINE = ord("\n")


def _put_off(watch: Watch, chunk: bytes) -> bool:
    """This runs for nearly every chunk of a stream, so it does as little as can be."""
    if (
        type(chunk) is bytes
        and chunk.rfind(watch.mark) >= 0
        and chunk.find(_NEWLINE, watch.data_at) == len(chunk) - 2
        and chunk[-1] == _NEWLINE
        and len(watch.waiting) < MOST_WAITING
    ):
        watch.waiting.append(chunk)
        watch.arrived_ns = perf_counter_ns()
        return True
    return False


class _Stream:
    def __init__(self, stream: Any, watch: Watch) -> None:
        self._stream = stream
        self._watch = watch

    def __getattr__(self, name: str) -> Any:  # httpx2 keeps `elapsed` on its stream
        return getattr(object.__getattribute__(self, "_stream"), name)

    def __del__(self) -> None:
        self._watch.finish("closed")


class _SyncStream(_Stream):
    def __iter__(self) -> Iterator[bytes]:
        watch = self._watch
        try:
            for chunk in self._stream:
                if watch.mark and _put_off(watch, chunk):
                    yield chunk
                elif passed := watch.take(chunk):
                    yield passed
            if rest := watch.end():
                yield rest
        except BaseException as error:
            watch.finish(error)
            raise

    def close(self) -> None:
        self._watch.finish("closed")
        self._stream.close()


class _AsyncStream(_Stream):
    async def __aiter__(self) -> AsyncIterator[bytes]:
        watch, chunks = self._watch, aiter(self._stream)
        try:
            async for chunk in chunks:
                if watch.mark and _put_off(watch, chunk):
                    yield chunk
                elif passed := watch.take(chunk):
                    yield passed
            if rest := watch.end():
                yield rest
        except BaseException as error:
            watch.finish(error)
            raise
        finally:
            # One that is running is being closed by the event loop, which is shutting down.
            if isinstance(chunks, AsyncGenerator) and not getattr(chunks, "ag_running", False):
                await chunks.aclose()

    async def aclose(self) -> None:
        self._watch.finish("closed")
        await self._stream.aclose()


@functools.cache
def classes_for(httpx: ModuleType) -> tuple[type, type]:
    """The sync and the async shell, as subclasses that this httpx accepts."""
    return (
        type("MeteredSyncStream", (_SyncStream, httpx.SyncByteStream), {}),
        type("MeteredAsyncStream", (_AsyncStream, httpx.AsyncByteStream), {}),
    )
