"""Draws the reports about one call and one session. `waterfall` draws one run."""

from decimal import Decimal

from otel_usage.query.reports.details import fetch_session_metrics
from otel_usage.query.source import Result, Row, Source
from otel_usage.rendering import cells, raw_table, totals
from otel_usage.rendering.columns import Column
from otel_usage.rendering.layouts import LAYOUTS
from otel_usage.rendering.screen import Screen


def draw_call(screen: Screen, source: Source, found: Result) -> None:
    if len(found.rows) > 1:
        screen.say(f"{len(found.rows):,} calls have that id.")
        screen.table(LAYOUTS["calls"].columns, found.rows)
        return
    call = dict(found.rows[0])
    parts = call.pop("cost_parts")
    always = ("input_tokens", "output_tokens")
    known = {name: value for name, value in call.items() if value is not None or name in always}
    screen.facts((name, raw_table.show(value)) for name, value in known.items())
    for part in parts:
        screen.say()
        _draw_cost(screen, part)
    if len(parts) > 1:
        is_partial = call["unpriced"] and call["cost_usd"] is not None
        screen.say()
        screen.say(f"With its charges: {'≥' * is_partial}{_dollars(call['cost_usd'])}", "bold")


def _draw_cost(screen: Screen, part: Row) -> None:
    what = "Cost of the call" if part["kind"] == "call" else f"Charge ({part['kind']})"
    amount = "unknown" if part["cost_usd"] is None else _dollars(part["cost_usd"])
    screen.say(f"{what}, {part['model']}: {amount}", "bold")
    if part["lines"]:
        screen.table(
            [
                Column("for", "label"),
                Column("count", "quantity", _quantity),
                Column("rate", "rate_usd", _dollars, drop_rank=1, label=_rate),
                Column("cost", "cost_usd", _dollars, drop_rank=1),
            ],
            part["lines"],
        )
    screen.say(part["basis"], "dim")


def _quantity(value: int | Decimal) -> str:
    return f"{Decimal(value).normalize():,f}"


def _dollars(value: Decimal | None) -> str:
    """With all its digits, so that the lines can be checked."""
    if value is None:
        return cells.UNKNOWN
    whole, _, fraction = _quantity(round(abs(value), 12)).partition(".")
    return f"{'-' * (value < 0)}${whole}.{fraction:0<2}"


def _rate(line: Row) -> str | None:
    unit = "each" if line["per"] == 1 else "per million"
    return None if line["rate_usd"] is None else f"× {_dollars(line['rate_usd'])} {unit}"


def draw_session(screen: Screen, source: Source, found: Result) -> None:
    session = fetch_session_metrics(source, found.rows[0]["session_id"])
    assert session is not None
    notes = {"inferred": " (inferred)", "partial": ", with history from before"}
    runs = [cells.exact(session["session_run_count"]), f"{session['run_error_count']:,} failed"]
    runs += [f"{session['incomplete_runs']:,} incomplete"] * bool(session["incomplete_runs"])
    facts = {
        "Session": session["session_id"] + "".join(n for f, n in notes.items() if session[f]),
        "User": session["user_id"],
        "Runs": " · ".join([*runs, cells.duration(session["session_duration"])]),
        **dict(totals.brief_facts(session)),
    }
    screen.facts((label, value) for label, value in facts.items() if value)
    screen.say()
    screen.table([c for c in LAYOUTS["runs"].columns if c.field != "session_id"], found.rows)
