"""Where a span sits in a trace."""

import os
from typing import NamedTuple

from opentelemetry.trace import SpanContext, TraceFlags

_SAMPLED = TraceFlags(TraceFlags.SAMPLED)


def random_id(size: int) -> int:
    # Not the `random` module: apps seed it, and each span would disturb their sequence.
    return int.from_bytes(os.urandom(size)) or 1


class Place(NamedTuple):
    context: SpanContext
    parent: SpanContext | None


def under(parent: SpanContext | None, trace_id: int | None = None) -> Place:
    """A new span's place: below `parent`, or else at the top of the given or a new trace."""
    context = SpanContext(
        parent.trace_id if parent else trace_id or random_id(16),
        random_id(8),
        False,
        _SAMPLED,
        parent.trace_state if parent else None,
    )
    return Place(context, parent)
