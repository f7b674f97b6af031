"""Translates DuckDB's functions of time for ClickHouse.

A timestamp becomes a DateTime64 in UTC, and an interval a number of microseconds. ClickHouse has no
timestamp without a zone, which is what DuckDB's `timezone()` gives. Such a local time is kept as
the same reading of the clock in UTC: noon in Paris becomes noon UTC.
"""

from sqlglot import exp

from otel_usage.query.clickhouse.expressions import Node, rule, sql, string, template
from otel_usage_exporter.settings import parse_duration

_ZONED = (exp.TimestampTrunc, exp.DateTrunc, exp.TimeToStr, exp.Extract, exp.Date)
_PARTS = (exp.Year, exp.Month, exp.Day, exp.Hour, exp.Minute)

template("epoch_us", "toUnixTimestamp64Micro({})")
template("make_timestamptz", "fromUnixTimestamp64Micro(toInt64({}), 'UTC')")
template("to_microseconds", "toIntervalMicrosecond({})")
rule(exp.CurrentTimestamp, "now")(lambda node: "now64(6, 'UTC')")


def from_microseconds(microseconds: str) -> str:
    return f"fromUnixTimestamp64Micro(toInt64({microseconds}), 'UTC')"


def _is_conversion(node: Node) -> bool:
    return isinstance(node, exp.AtTimeZone) or (
        isinstance(node, exp.Anonymous) and node.name.lower() == "timezone"
    )


def _is_number(node: Node) -> bool:
    return isinstance(node, exp.Anonymous) and node.name.lower() == "epoch_us"


def _lacks_zone(node: Node) -> bool:
    """Whether it is a local time. Each `timezone()` turns a timestamp into one, or back."""
    return sum(map(_is_conversion, node.walk(prune=_is_number))) % 2 == 1


def in_zone(select: Node, zone: Node) -> None:
    """Make days and hours those of `zone`, as DuckDB's `timezone` setting does."""

    def converted(moment: Node) -> Node:
        return exp.Anonymous(this="timezone", expressions=[zone.copy(), moment])

    for node in reversed(list(select.find_all(*_ZONED, *_PARTS, exp.Cast))):
        part = "expression" if isinstance(node, exp.Extract) else "this"
        if isinstance(node, exp.Cast) and not node.to.is_type("date"):
            continue
        if not node.args[part].is_string and not _lacks_zone(node):
            node.set(part, converted(node.args[part]))
            if isinstance(node, exp.TimestampTrunc | exp.DateTrunc):
                node.replace(converted(node.copy()))


@rule("timezone", exp.AtTimeZone)
def _timezone(node: Node) -> str:
    zone, moment = node.expressions or (node.args["zone"], node.this)
    lacks_zone = _lacks_zone(moment)
    where, when = sql(zone), sql(moment)
    if lacks_zone:
        return f"toTimeZone(toDateTime64(toString({when}), 6, {where}), 'UTC')"
    return f"({when} + toIntervalSecond(timeZoneOffset(toTimeZone({when}, {where}))))"


@rule(exp.TimestampTrunc, exp.DateTrunc)
def _truncated(node: Node) -> str:
    unit = string(node.text("unit").lower())
    return f"toDateTime64(dateTrunc({unit}, {sql(node.this)}), 6, 'UTC')"


@rule(exp.TimeToStr)
def _formatted(node: exp.TimeToStr) -> str:
    form = node.text("format").replace("%M", "%i").replace("%B", "%M").replace("%A", "%W")
    return f"formatDateTime({sql(node.this)}, {string(form)})"


@rule(exp.Interval)
def _interval(node: exp.Interval) -> str | None:
    seconds = parse_duration(f"{node.this.name} {node.text('unit')}")
    return None if seconds is None else f"toIntervalMicrosecond({round(seconds * 10**6)})"


@rule(exp.UnixToTime)
def _from_or_to_epoch(node: exp.UnixToTime) -> str:
    if node.args.get("scale") == exp.UnixToTime.MILLIS:  # `epoch_ms`, only of a timestamp
        return f"toUnixTimestamp64Milli({sql(node.this)})"
    is_in_microseconds = node.args.get("scale") == exp.UnixToTime.MICROS
    return from_microseconds(
        sql(node.this) if is_in_microseconds else f"({sql(node.this)}) * 1000000"
    )


@rule(exp.TimeToUnix)
def _seconds(node: exp.TimeToUnix) -> str:
    inner = node.this.unnest()
    if isinstance(inner, exp.Sub) and not inner.find(exp.Interval):
        return f"toFloat64({sql(inner)})"  # the difference of two timestamps is in seconds
    if isinstance(inner, exp.Interval) or (
        isinstance(inner, exp.Cast) and inner.is_type("interval")
    ):
        return f"(toInt64({sql(inner)}) / 1000000)"
    return f"(toUnixTimestamp64Micro({sql(inner)}) / 1000000)"


@rule(exp.GenerateSeries)
def _series(node: exp.GenerateSeries) -> str:
    """Only series of timestamps are supported."""
    first, last = (
        f"ifNull(toUnixTimestamp64Micro({sql(node.args[end])}), 0)" for end in ("start", "end")
    )
    step = f"assumeNotNull(toInt64({sql(node.args['step'])}))"
    tick = from_microseconds("tick")
    return f"arrayMap(tick -> {tick}, range({first}, {last} + 1, {step}))"
