"""What a sum leaves out: when that is enough to mark it as a lower bound, and how to say it.

Each function takes a row with the counts of `totals`, such as that of a model, a run or a user.
"""

from otel_usage.query.messages import counted, listed
from otel_usage.query.source import Row

MARKED_FROM_PERCENT = 5
_UNCOSTED = ("unpriced_calls", "unknown_usage_calls", "possibly_billed_calls")
_MOST_MODELS_NAMED = 3


def matters(left_out: int, calls: int) -> bool:
    """Whether a figure over `calls`, which could not count `left_out` of them, gets a mark."""
    return left_out > 0 and 100 * left_out >= MARKED_FROM_PERCENT * calls


def _lacks(row: Row, *counts: str) -> bool:
    """One unmetered request is enough, since it can be a whole batch or connection."""
    left_out = sum(row.get(name) or 0 for name in counts)
    return bool(row.get("unmetered_requests")) or matters(left_out, row.get("calls") or 0)


def lacks_cost(row: Row) -> bool:
    return _lacks(row, *_UNCOSTED)


def lacks_tokens(row: Row) -> bool:
    return _lacks(row, "unknown_usage_calls")


def lacks_bytes(row: Row) -> bool:
    return _lacks(row, "unknown_size_calls")


def name_unpriced_models(total: Row) -> str:
    """As in `house-8b, house-70b, house-405b and 2 more`."""
    models = total["unpriced_models"]
    more = len(models) - _MOST_MODELS_NAMED
    return ", ".join(models[:_MOST_MODELS_NAMED]) + f" and {more} more" * (more > 0)


def describe_unpriced(total: Row) -> str:
    """As in `12 unpriced calls (house-8b, house-70b)`."""
    models = name_unpriced_models(total)
    return counted(total["unpriced_calls"], "unpriced call") + f" ({models})" * bool(models)


def describe_unmetered(total: Row) -> str:
    """As in `3 unmetered requests`."""
    return counted(total["unmetered_requests"], "unmetered request")


def describe(total: Row) -> str:
    """All that a sum of costs leaves out. It is empty if that is nothing."""
    unknown, interrupted = total["unknown_usage_calls"], total["possibly_billed_calls"]
    were = "was" if interrupted == 1 else "were"
    parts = [
        total["unpriced_calls"] and describe_unpriced(total),
        unknown and f"{counted(unknown, 'call')} with unknown usage",
        interrupted and f"{counted(interrupted, 'interrupted call')} that {were} possibly billed",
        total["unmetered_requests"] and describe_unmetered(total),
    ]
    return listed([part for part in parts if part])


def sentence(total: Row) -> str:
    """What a screen says once, whether or not it marks a figure. It is empty if there is no gap."""
    return (gaps := describe(total)) and f"Totals leave out the cost of {gaps}."
