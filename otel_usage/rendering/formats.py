"""Rows as JSON, CSV or Markdown: every column, with raw numbers."""

import csv
import json
import math
import re
import sys
from collections.abc import Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any, TextIO

import msgspec

from otel_usage.query.messages import printable
from otel_usage.query.source import Row

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")  # noqa: RUF001
_MARKDOWN_SYNTAX = re.compile(
    r"[\\`*\[\]<>|~&$!]|(?<![^\W_])_|_(?![^\W_])|(?<=\w):(?=//)|(?<=www)\."
)
_encoder = msgspec.json.Encoder()


def write(output_format: str, names: Sequence[str], rows: Sequence[Row]) -> None:
    {"json": _json, "csv": write_csv, "markdown": _markdown}[output_format](names, rows)


def _to_json_value(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _to_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_value(item) for item in value]
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Decimal):  # every digit, and no exponent
        return msgspec.Raw(
            f"{value:f}".rstrip("0").rstrip(".") if "." in f"{value:f}" else f"{value:f}"
        )
    if value is None or isinstance(value, int | float):
        return value
    return value.hex() if isinstance(value, bytes) else str(value)


def as_text(value: Any) -> str:
    """Text as it is, a time in ISO 8601, and anything else as JSON."""
    value = _to_json_value(value)
    return value if isinstance(value, str) else _encoder.encode(value).decode()


def as_json_line(row: Row) -> str:
    """JSON in printable ASCII, which is safe to show in any terminal."""
    return re.sub(r"[^ -~]", lambda found: json.dumps(found[0])[1:-1], as_text(row))


def _json(names: Sequence[str], rows: Sequence[Row]) -> None:
    lines = list(map(as_json_line, rows))
    sys.stdout.write("[\n" + ",\n".join(lines) + "\n]\n" if lines else "[]\n")


def write_csv(names: Sequence[str], rows: Sequence[Row], file: TextIO | None = None) -> None:
    """To `file`, or else to standard output."""

    def cell(value: Any) -> str:
        if isinstance(value, str):  # a leading quote keeps a spreadsheet from running a formula
            return "'" * bool(_FORMULA.match(value)) + printable(value, keep="\t\n\u200c\u200d")
        return "" if value is None else printable(as_text(value))

    writer = csv.writer(file or sys.stdout, lineterminator="\n")
    writer.writerows(map(cell, values) for values in [names, *(row.values() for row in rows)])


def _markdown(names: Sequence[str], rows: Sequence[Row]) -> None:
    def cell(value: Any) -> str:
        value = round(value, 6) if isinstance(value, float) else value
        return "" if value is None else _MARKDOWN_SYNTAX.sub(r"\\\g<0>", printable(as_text(value)))

    lines = [map(cell, names), ["---"] * len(names), *(map(cell, row.values()) for row in rows)]
    sys.stdout.writelines(f"| {' | '.join(line)} |\n" for line in lines)
