"""The rules of `otel-usage check`: whether a window's totals are within limits."""

import re
from decimal import Decimal

import otel_usage_queries as queries
from otel_usage.query import sides
from otel_usage.query.errors import ArgumentError
from otel_usage.query.gaps import describe_unmetered, describe_unpriced
from otel_usage.query.messages import counted
from otel_usage.query.reports.totals import (
    describe_losses,
    fetch_totals,
)
from otel_usage.query.source import Row, Source
from otel_usage_exporter.settings import limits, parse_duration

_PER_RUN = {"cost_usd": "cost_per_run_increase", "total_tokens": "tokens_per_run_increase"}


def parse_dollars(text: str) -> Decimal:
    return _parse_amount(text, "usd")


def parse_tokens(text: str) -> Decimal:
    return _parse_amount(text, "tokens")


def _parse_amount(text: str, unit: str) -> Decimal:
    try:
        [limit] = limits.parse(text if unit[:-1] in text.lower() else text + unit, "day")
    except ValueError:
        raise ValueError("write a plain number, such as 2.50 or 500k") from None
    return limit.amount


def parse_rate(text: str) -> Decimal:
    """From 0 to 1. A bare `1` is rejected, since it could mean 1% or 100%."""
    found = re.fullmatch(r"\s*([0-9]*\.?[0-9]+)\s*(%?)\s*", text)
    share = Decimal(found[1]) / (100 if found[2] else 1) if found else None
    if found is None or share is None or share > 1 or (share == 1 and not found[2]):
        raise ValueError("write a percentage such as 5%, or a fraction such as 0.05")
    return share


def parse_increase(text: str) -> Decimal:
    """As `parse_rate`, but a percentage may be above 100."""
    found = re.fullmatch(r"\s*\+?([0-9]*\.?[0-9]+)\s*%\s*", text)
    return Decimal(found[1]) / 100 if found else parse_rate(text)


def parse_milliseconds(text: str) -> Decimal:
    if (seconds := parse_duration(text)) is None:
        raise ValueError("write a duration with its unit, such as 800ms or 2s")
    return round(Decimal(seconds) * 1000, 3)


def evaluate(
    source: Source, thresholds: dict[str, Decimal], *, allow_unpriced: bool, allow_unmetered: bool
) -> list[Row]:
    """One row for each threshold. Their names are columns of `totals`, `unknown_usage_rate` or
    `run_failure_rate`.

    A row's `result` is `over` if the value is past the threshold, even if some data is missing.
    Otherwise it is `unknown` if missing data could hide an excess, as `reason` says, or else `ok`.
    """
    endings = None
    if "run_failure_rate" in thresholds:
        [endings] = source.select(queries.report("run_endings")).rows
    gap = _gap_in_store(source)
    return _judge(fetch_totals(source), endings, gap, thresholds, allow_unpriced, allow_unmetered)


def evaluate_each(
    source: Source,
    by: str,
    thresholds: dict[str, Decimal],
    *,
    allow_unpriced: bool,
    allow_unmetered: bool,
) -> tuple[list[Row], int]:
    """Rows as `evaluate` gives for each user, agent, key or value of a tag, which is their `whose`.

    Also returns how many calls have no such value. They are held to no limit.
    """
    if by not in ("user", "agent", "key") and (not by.startswith("tag:") or "," in by):
        raise ArgumentError("check takes one of user, agent, key or tag:NAME.", option="--by")
    if by == "key" and "run_failure_rate" in thresholds:
        raise ArgumentError("a run has no key, so it has no failure rate by key.", option="--by")
    totals = {row["whose"]: row for row in source.select(queries.report("check_by"), by=by).rows}
    endings = {}
    if "run_failure_rate" in thresholds:
        found = source.select(queries.report("run_endings_by"), by=by).rows
        endings = {row["whose"]: row for row in found}
    rest, gap = totals.pop(None, None), _gap_in_store(source)
    rows = []
    for whose in sorted((totals.keys() | endings.keys()) - {None}):
        own = totals.get(whose), endings.get(whose)
        judged = _judge(*own, gap, thresholds, allow_unpriced, allow_unmetered)
        rows += [{"whose": whose} | row for row in judged]
    if not rows:
        judged = _judge(None, None, gap, thresholds, allow_unpriced, allow_unmetered)
        reason = f"no call in this window has a value for {by}"
        rows = [{"whose": None} | row | {"reason": reason} for row in judged]
    return rows, rest["calls"] if rest else 0


def _judge(
    total: Row | None,
    endings: Row | None,
    gap: str | None,
    thresholds: dict[str, Decimal],
    allow_unpriced: bool,
    allow_unmetered: bool,
) -> list[Row]:
    reasons = dict.fromkeys(thresholds, "there are no calls in this window")
    if total is not None and total["calls"]:
        total["unknown_usage_rate"] = total["unknown_usage_calls"] / total["calls"]
        reasons = _missing_data(total, thresholds, allow_unpriced)
        reasons = dict.fromkeys(thresholds, gap) if gap else reasons
    if total is not None and total["unmetered_requests"] and not allow_unmetered:
        # Any of them may have been costly, slow or a failure.
        hint = "see `otel-usage report unmetered` or --allow-unmetered"
        unmetered = f"{describe_unmetered(total)}; {hint}"
        reasons = {n: ". Also ".join(filter(None, [reasons.get(n), unmetered])) for n in thresholds}
    values = dict(total or {})
    if (most := thresholds.get("run_failure_rate")) is not None:
        values["run_failure_rate"], doubt = _run_failure_rate(endings, most)
        if doubt or not values.get("calls"):  # a run may fail before its first call
            reasons["run_failure_rate"] = doubt
    rows = []
    for name, limit in thresholds.items():
        value = values.get(name)
        reason = reasons.get(name) or ("no call has a value" if value is None else None)
        if value is not None and Decimal(str(value)) > limit:
            result = "over"
        else:
            result = "unknown" if reason else "ok"
        rows.append(
            {"measure": name, "value": value, "limit": limit, "result": result, "reason": reason}
        )
    return rows


def evaluate_increase(
    before: sides.Side,
    after: sides.Side,
    most: Decimal,
    others: dict[str, Decimal],
    **allowed: bool,
) -> list[Row]:
    """Rows as `evaluate` gives, for how much the cost and the tokens of a run have grown.

    `others` are the check's other thresholds, since one of them allows calls of unknown usage.
    A gap in the baseline makes it look cheaper, so then not even an excess is certain.
    """
    limits = dict.fromkeys(_PER_RUN, Decimal(0)) | others
    found = [evaluate(side.source, limits, **allowed) for side in (before, after)]
    runs = [sides.count_runs(side.source) for side in (before, after)]
    rows = []
    for measure, old, new in zip(_PER_RUN.values(), *found, strict=False):
        means = [
            Decimal(row["value"]) / count if count and row["value"] is not None else None
            for row, count in zip((old, new), runs, strict=True)
        ]
        reasons = [
            f"in {side.label}, {row['reason'] if count else 'there are no runs'}"
            for side, row, count in zip((before, after), (old, new), runs, strict=True)
            if row["reason"] or not count
        ]
        value, result = None, "unknown"
        if means[0] is not None and means[1] is not None:
            value = means[1] / means[0] - 1 if means[0] else None if means[1] else Decimal(0)
            is_over = (value is None or value > most) and not old["reason"]
            result = "over" if is_over else "unknown" if reasons else "ok"
        rows.append(
            {"measure": measure, "value": value and round(value, 6), "limit": most}
            | {"result": result, "reason": ". Also ".join(reasons) or None}
        )
    return rows


def _run_failure_rate(endings: Row | None, limit: Decimal) -> tuple[float | None, str]:
    """Of the runs that ended. And why that may not do: those that never ended may have failed."""
    if not (endings and endings["runs"]):
        return None, "there are no runs in this window"
    runs, failed, incomplete = endings["runs"], endings["failed"], endings["incomplete"]
    may_be_over = incomplete and failed + incomplete > limit * runs
    doubt = f"{counted(incomplete, 'incomplete run')} of {runs:,} may have failed"
    rate = failed / (runs - incomplete) if runs > incomplete else None
    return rate, doubt if may_be_over or rate is None else ""


def _missing_data(
    total: Row, thresholds: dict[str, Decimal], allow_unpriced: bool
) -> dict[str, str]:
    """For each measure whose value may be too low, why. A later reason replaces an earlier one."""
    reasons: dict[str, str] = {}
    if (unknown := total["unknown_usage_calls"]) and "unknown_usage_rate" not in thresholds:
        reason = f"{counted(unknown, 'call')} had unknown usage; --max-unknown allows some"
        reasons = dict.fromkeys(["cost_usd", "total_tokens"], reason)
    if total["unpriced_calls"] and not allow_unpriced:
        unpriced = describe_unpriced(total)
        reasons["cost_usd"] = f"{unpriced}; see OTEL_USAGE_PRICES or --allow-unpriced"
    return reasons


def _gap_in_store(source: Source) -> str | None:
    """Why the store may lack some of the window's spans, which leaves every measure in doubt."""
    swept = source.retention_warning() if "since" in source.parameters else None
    return describe_losses(source) or (swept and swept.removesuffix("."))
