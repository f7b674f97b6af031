"""Draws one run: the tree of its agents, steps and calls along a time axis, and its context."""

import math
from collections import Counter
from datetime import datetime

from otel_usage.query.reports.details import steps_in_tree_order
from otel_usage.query.source import Result, Row, Source
from otel_usage.rendering import cells, totals
from otel_usage.rendering.columns import Column
from otel_usage.rendering.screen import Screen

_MOST_INDENTS = 12
_CONTEXT_BAR_WIDTH = 14


def draw(screen: Screen, source: Source, found: Result) -> None:
    [run] = found.rows
    screen.facts((label, value) for label, value in _facts(run).items() if value)
    if steps := steps_in_tree_order(run):
        screen.say()
        _draw_steps(screen, run, steps)
    if any(call["growth"] is not None for call in run["context"]):
        screen.say()
        _draw_context(screen, run["context"])


def _facts(run: Row) -> dict[str, str | None]:
    timing = [cells.timestamp(run["start_time"]), f"took {cells.duration(run['total_time'])}"]
    timing += [f"first output after {cells.duration(run['ttft'])}"] * (run["ttft"] is not None)
    facts = {
        "Run": run["run_id"] + " (inferred)" * run["inferred"],
        "Status": run["status"] + (f" ({why})" if (why := _why(run)) else ""),
        "Last step": run["cause"] and _describe_cause(run["cause"], run["run_id"]),
        "Agent": " ".join(filter(None, [run["agent_id"], run["agent_version"]])),
        "Part of": run["parent_run_id"],
        "Session": run["session_id"],
        "User": run["user_id"],
        "Input": run["input_message"] and run["input_message"][:200],
        "Time": " · ".join(timing),
        **dict(totals.brief_facts(run)),
    }
    own = run["total_tokens"], run["cost_usd"]
    if (run["inclusive_tokens"], run["inclusive_cost_usd"]) != own:
        facts["With sub-agents"] = f"{_cost(run)} · {_tokens(run)}"
    return facts


def _why(row: Row) -> str:
    """As in `insufficient_quota, http_429`. `row` is a run or a step."""
    return ", ".join(dict.fromkeys(filter(None, [row["error_code"], row["error"]])))


def _failure(step: Row) -> str:
    if step["status"] == "blocked":
        return ": ".join(filter(None, ["blocked", step["blocked_reason"]]))
    return _why(step) or step["status"] or "no result"


def _describe_cause(step: Row, run_id: str) -> str:
    where = f" of the sub-agent {step['agent_id']}" * (step["run_id"] != run_id)
    return f"{step['kind']} {cells.text(step['name'])}{where}: {_failure(step)}"


def _draw_steps(screen: Screen, run: Row, steps: list[Row]) -> None:
    servers = {(step["name"], step["server_name"]) for step in steps if step["kind"] == "tool"}
    shared = {name for name, n in Counter(name for name, _ in servers).items() if n > 1}
    rows = [
        step | {"label": _label(step, shared), "cost": _cost_cell(step), "outcome": _outcome(step)}
        for step in steps
    ]
    texts = sum(min(34, max(len(row[name]) for row in rows)) for name in ("label", "outcome"))
    start, width = run["start_time"], max(10, screen.width - texts - 24)
    end = max(run["last_seen"], *(step["end_time"] or step["start_time"] for step in steps))
    rows = [row | {"bar": _bar(row, start, end, width)} for row in rows]
    total = {"label": "total", "bar": "", "duration_ms": run["total_time"], "inferred": False}
    total |= {"cost": _cost(run), "outcome": _tokens(run), "status": None, "kind": None}
    screen.table(
        [
            Column("step", "label"),
            Column(
                "0" + cells.duration(_ms_between(start, end)).rjust(width - 1),
                "bar",
                str,
                is_drawing=True,
            ),
            Column("took", "took", str, is_number=True),
            Column("cost", "cost", str, is_number=True),
            Column("outcome", "outcome", alarm=lambda row: row["status"] == "error"),
        ],
        [row | {"took": _took(row)} for row in (*rows, total)],
    )
    if any(step["children"] for step in steps):
        screen.say("A line has the sum of the lines indented below it.", "dim")
    if any(step["kind"] == "charge" for step in steps):
        screen.say("A charge is spend within another model's call, such as an advisor's.", "dim")
    if any(step["inferred"] and step["end_time"] for step in steps):
        screen.say("▒ is the gap between two model calls: the tool took that long at most.", "dim")


def _ms_between(start: datetime, end: datetime) -> float:
    return (end.timestamp() - start.timestamp()) * 1000


def _label(step: Row, shared_names: set[str]) -> str:
    """A tool has its server if another server's tool in the run has the same name."""
    name = cells.text(step["name"])
    if step["kind"] == "charge":
        name = f"{step['charge_kind']} {name}" if step["charge_kind"] else name
    elif step["kind"] == "tool" and step["name"] in shared_names:
        name = f"{name} ({cells.text(step['server_name'])})"
    return f"{'  ' * min(step['depth'], _MOST_INDENTS)}{step['kind']} {name}"


def _bar(step: Row, start: datetime, end: datetime, width: int) -> str:
    scale = width / (_ms_between(start, end) or 1)
    left = min(width - 1, max(0, int(_ms_between(start, step["start_time"]) * scale)))
    right = min(width, math.ceil(_ms_between(start, step["end_time"] or start) * scale - 0.5))
    glyph = "·" if step["end_time"] is None else "▒" if step["inferred"] else "█"
    return " " * left + glyph * max(1, right - left)


def _took(step: Row) -> str:
    if step["kind"] == "charge":  # its time is its call's
        return ""
    is_bound = step["inferred"] and step["duration_ms"] is not None
    return "≤" * is_bound + cells.duration(step["duration_ms"])


def _cost(row: Row) -> str:
    cost = row["inclusive_cost_usd"]
    return "≥" * (row["inclusive_cost_partial"] and cost is not None) + cells.money(cost)


def _cost_cell(step: Row) -> str:
    """It is empty for a step that spent nothing, and a dash where that is not known."""
    is_free = step["inclusive_cost_usd"] is None and not step["inclusive_cost_partial"]
    return "" if is_free else _cost(step)


def _tokens(row: Row) -> str:
    tokens = row["inclusive_tokens"]
    if tokens is None:
        return ""
    return f"{'≥' * row['inclusive_tokens_partial']}{cells.count(tokens)} tokens"


def _outcome(step: Row) -> str:
    if step["kind"] == "agent" and step["status"] is None:
        return "incomplete"
    if step["status"] != "success" and (step["status"] or step["kind"] == "tool"):
        return step["error_code"] or _failure(step)
    if step["kind"] in ("model", "charge"):
        if usage := step["token_usage"]:
            sides = (cells.count(usage[side]) for side in ("prompt_tokens", "completion_tokens"))
            return "{} → {} tokens".format(*sides)
        return "unknown usage" if step["usage_unknown"] else ""
    return _tokens(step) or (cells.size(step["response_bytes"]) if step["kind"] == "tool" else "")


def _draw_context(screen: Screen, calls: list[Row]) -> None:
    largest = max(call["input_tokens"] for call in calls) or 1
    numbers = Counter[str]()
    rows = []
    for call in calls:
        numbers[call["run_id"]] += 1
        whole, cached = (
            math.ceil(_CONTEXT_BAR_WIDTH * min(tokens or 0, call["input_tokens"]) / largest)
            for tokens in (call["input_tokens"], call["cache_read_tokens"])
        )
        after = ", ".join(
            cells.text(name) + f" ×{n}" * (n > 1) for name, n in Counter[str](call["after"]).items()
        )
        drawn = {"bar": "▒" * cached + "█" * (whole - cached), "after": after}
        rows.append(call | drawn | {"number": numbers[call["run_id"]]})
    screen.say("How the context grew:")
    screen.table(
        [
            Column("agent", "agent_id", only_if=lambda _: len(numbers) > 1),
            Column("call", "number", cells.count),
            Column("tokens\nin", "input_tokens", cells.exact),
            Column("", "bar", str, is_drawing=True, drop_rank=2),
            Column("cached", "cache_read_tokens", cells.exact),
            Column("growth", "growth", lambda tokens: "" if tokens is None else f"{tokens:+,}"),
            Column("tokens\nout", "output_tokens", cells.exact),
            Column("of the\nwindow", "window_share", cells.share, drop_rank=3),
            Column("after", "after", drop_rank=1, only_if_any=True),
        ],
        rows,
    )
    if any(call["cache_read_tokens"] for call in calls):
        screen.say("▒ is the part of the input that was read from the cache.", "dim")
