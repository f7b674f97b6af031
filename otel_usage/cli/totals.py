"""The lines that sum up a window, and what to say when it is empty."""

import otel_usage_queries as queries
from otel_usage.cli import cells
from otel_usage.cli.listings import at_least
from otel_usage.cli.screen import Row, Screen
from otel_usage.cli.source import Source


def fetch(source: Source) -> Row | None:
    return source.one("select * from totals")


def _tokens(total: Row, field: str) -> str:
    return "unknown" if total[field] is None else at_least(total) + cells.exact(total[field])


def _unknown(total: Row) -> str:
    return f"{cells.counted(total['unknown_usage_calls'], 'call')} with unknown usage"


def in_one_line(total: Row) -> str:
    tokens = f"{_tokens(total, 'input_tokens')} tokens in, {_tokens(total, 'output_tokens')} out"
    return f"{cells.counted(total['calls'], 'call')} · {tokens} · {_unknown(total)}"


def in_full(total: Row) -> list[tuple[str, str]]:
    def tokens(side: str, word: str, part: str, label: str) -> str:
        detail = f" ({cells.exact(total[part])} {label})" if total[part] else ""
        return f"{_tokens(total, side)} {word}{detail}"

    def spread(measure: str) -> str:
        return " · ".join(
            f"{p} {cells.duration(total[f'{p}_{measure}_ms'])}" for p in ("p50", "p95")
        )

    calls = [cells.exact(total["calls"])]
    calls.append(f"{cells.exact(total['errors'])} failed ({cells.share(total['error_rate'])})")
    calls += [f"{total[kind]:,} {kind}" for kind in ("cancelled", "blocked") if total[kind]]
    calls.append(f"{total['unknown_usage_calls']:,} with unknown usage")
    sent, received = (cells.size(total[f"total_{side}_bytes"]) for side in ("req", "resp"))
    return [
        ("Calls", " · ".join(calls)),
        (
            "Tokens",
            tokens("input_tokens", "in", "cache_read_tokens", "cached")
            + " · "
            + tokens("output_tokens", "out", "reasoning_tokens", "reasoning"),
        ),
        ("Bytes", f"{sent} sent · {received} received"),
        ("Latency", f"{spread('latency')}    TTFB {spread('ttfb')}"),
    ]


def warn_of_losses(screen: Screen, source: Source) -> None:
    found = {row["kind"]: row["count"] for row in source.select(queries.report("problems")).rows}
    if lost := found.get("dropped", 0) + found.get("set_aside", 0):
        screen.say(
            f"{cells.counted(lost, 'record')} could not be stored. See `otel-usage doctor`.",
            "yellow",
        )


def explain_emptiness(screen: Screen, source: Source) -> None:
    if everything := fetch(source.unfiltered()):
        screen.say(
            f"No calls match. The store has {cells.counted(everything['calls'], 'call')}, from "
            f"{cells.minute(everything['first_used'])} to {cells.minute(everything['last_used'])}."
        )
        return
    screen.say("No calls are recorded here yet. Next:")
    screen.line("  OTEL_USAGE_ENABLED=1 python your_app.py   ", ("meter an app", "dim"))
    screen.line("  otel-usage demo                           ", ("see a report without one", "dim"))
    screen.line(
        "  otel-usage doctor                         ", ("if an app ran and left nothing", "dim")
    )
