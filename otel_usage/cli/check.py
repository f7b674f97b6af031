"""`otel-usage check`."""

import sys
import time
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import click

from otel_usage.cli import errors, options, source_options
from otel_usage.query import sides, thresholds
from otel_usage.query.messages import counted, printable
from otel_usage.query.reports import cost
from otel_usage.rendering import check_results, formats
from otel_usage.rendering.screen import Screen
from otel_usage_exporter import settings

_EXIT_CODES = {"over": 1, "unknown": 2, "ok": 0}  # in order of precedence
_PAUSES_BEFORE_POSTS = (0, 1, 2)


class _LimitOption(NamedTuple):
    flag: str
    parse: Callable[[str], Decimal]
    help: str


_LIMIT_OPTIONS = {
    "cost_usd": _LimitOption("--max-cost", thresholds.parse_dollars, "In dollars."),
    "total_tokens": _LimitOption(
        "--max-tokens", thresholds.parse_tokens, "Tokens in and out, together."
    ),
    "error_rate": _LimitOption(
        "--max-error-rate", thresholds.parse_rate, "The share of calls that failed, such as 5%."
    ),
    "run_failure_rate": _LimitOption(
        "--max-run-failure-rate",
        thresholds.parse_rate,
        "The share of runs that failed, without sub-agents.",
    ),
    "p95_latency_ms": _LimitOption(
        "--max-p95", thresholds.parse_milliseconds, "The p95 latency of calls, such as 2s."
    ),
    "unknown_usage_rate": _LimitOption(
        "--max-unknown", thresholds.parse_rate, "The share of calls with unknown usage, such as 1%."
    ),
}


def _add_limits(command: Callable[..., None]) -> Callable[..., None]:
    for name, (flag, parse, text) in reversed(_LIMIT_OPTIONS.items()):
        command = click.option(flag, name, type=parse, metavar="LIMIT", help=text)(command)
    return command


@click.command(
    "check",
    cls=errors.Command,
    examples=[
        "otel-usage check --since 24h --max-cost 50 --max-error-rate 5%",
        "otel-usage check --month this --by user --max-cost 20",
        "otel-usage check --baseline 1.4.0 --max-increase 10%",
    ],
)
@_add_limits
@click.option("--baseline", metavar="VERSION", help="A code or agent version to compare with.")
@click.option(
    "--max-increase",
    type=thresholds.parse_increase,
    metavar="LIMIT",
    help="Of the cost and the tokens of a run since the baseline, such as 10%.",
)
@click.option("--by", metavar="WHAT", help="Hold each user, agent, key or tag:NAME to the limits.")
@click.option("--no-alert", is_flag=True, help="Do not post a failure to OTEL_USAGE_ALERT_URL.")
@click.option("--allow-unpriced", is_flag=True, help="Judge cost by the calls that have a price.")
@click.option("--allow-unmetered", is_flag=True, help="Judge by the requests that were read.")
@source_options.add_options
@options.output_format
def command(
    baseline: str | None,
    max_increase: Decimal | None,
    by: str | None,
    no_alert: bool,
    allow_unpriced: bool,
    allow_unmetered: bool,
    output_format: str,
    **selection: Any,
) -> None:
    """Fail if usage passes a limit, in CI or from cron.

    It exits with 0 if within the limits, 1 if over, and 2 if it could not check.
    """
    limits = {name: limit for name in _LIMIT_OPTIONS if (limit := selection.pop(name)) is not None}
    if (baseline is None) != (max_increase is None):
        raise click.UsageError("give --baseline and --max-increase together.")
    if not limits and baseline is None:
        raise click.UsageError("give a limit, such as --max-cost 5.")
    if by and baseline:
        raise click.UsageError("--baseline compares whole versions, and takes no --by.")
    url, without_value = None, 0
    try:
        with errors.as_click_errors():
            by = by and ",".join(cost.parse_dimensions([by]))
            url = None if no_alert else settings.load({"db": "none"}, strict=True).alert_url
        with errors.as_click_errors(), source_options.open_selected(**selection) as source:
            allowed = {"allow_unpriced": allow_unpriced, "allow_unmetered": allow_unmetered}
            if by:
                rows, without_value = thresholds.evaluate_each(source, by, limits, **allowed)
            else:
                rows = thresholds.evaluate(source, limits, **allowed) if limits else []
            heading = source.describe()
            if max_increase is not None:
                before, after = sides.choose(source, baseline)
                rows += thresholds.evaluate_increase(before, after, max_increase, limits, **allowed)
                heading += f" · {after.label} against {before.label}"
    except click.ClickException as error:
        message = error.format_message()
        click.echo(printable(f"Error: could not check: {message}", keep="\n"), err=True)
        if url:
            _post(url, [f"otel-usage could not check: {message}"], {"result": "unknown"})
        sys.exit(_EXIT_CODES["unknown"])
    if output_format == "table":
        check_results.draw(Screen(), heading, rows, by)
    else:
        formats.write(output_format, list(rows[0]), rows)
    if without_value:
        note = f"Not checked, for want of a value for {by}: {counted(without_value, 'call')}."
        Screen(stderr=output_format != "table").say(printable(note), "dim")
    results = {row["result"] for row in rows}
    result = next(each for each in _EXIT_CODES if each in results)
    if url and result != "ok":
        lines, failed = check_results.failures(rows, by)
        facts = {"result": result, "failures": failed}
        _post(url, [f"otel-usage check failed: {heading}", *lines], facts)
    sys.exit(_EXIT_CODES[result])


def _post(url: str, lines: list[str], facts: dict[str, Any]) -> None:
    from otel_usage.budgets import webhook

    body = webhook.body_of(lines, {"type": "check"} | facts)
    for pause in _PAUSES_BEFORE_POSTS:
        time.sleep(pause)
        if (cause := webhook.post(url, body)) is None:
            return
    click.echo(f"Warning: OTEL_USAGE_ALERT_URL did not take the alert ({cause}).", err=True)
