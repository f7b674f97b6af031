"""`GET /metrics` of the server and the proxy: the store's totals, budgets and the backlog."""

import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from otel_usage.prometheus import families
from otel_usage.prometheus.totals import RunningTotals
from otel_usage.query import budgets
from otel_usage.query.budgets import OpenSource
from otel_usage.query.errors import QueryError
from otel_usage.query.source import Row
from otel_usage_exporter import journal
from otel_usage_exporter.runtime import problems
from otel_usage_exporter.runtime.errors import StoreError
from otel_usage_exporter.settings import Settings

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_MOST_NAMED_BUDGETS = 1000


class _Collected(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterable[Metric]:
        return self._metrics


class Endpoint:
    def __init__(self, open_source: OpenSource | None, file: Path | None, name: str) -> None:
        """`file` is a local store. `name` tells the counters of a server from a proxy's."""
        self._open_source, self._file = open_source, file
        self._totals = RunningTotals(file, name)
        self._lock = threading.Lock()

    def scrape(self, settings: Settings) -> bytes:
        """It blocks. What cannot be read is left out or stays as it was, and a gauge says so."""
        with self._lock:
            metrics = [*self._of_store(), *self._of_budgets(settings)]
        return generate_latest(_Collected(metrics))

    def _of_store(self) -> Iterator[Metric]:
        if self._file:  # before the read, which folds
            size, files = journal.size(self._file), len(journal.segments(self._file))
            yield _gauge("journal_backlog_bytes", "Bytes that wait to enter the store.", size)
            yield _gauge("journal_backlog_segments", "Files that wait to enter the store.", files)
        if self._open_source is None:
            return
        is_up = True
        try:
            with self._open_source() as source:
                self._totals.update(source)
        except (StoreError, QueryError) as error:
            is_up = False
            problems.warn("metrics of the store", f"/metrics cannot read the store: {error}")
        yield _gauge("store_up", "0 if the store cannot be read, and the counters are old.", is_up)
        yield from families.build(self._totals.counts)

    def _of_budgets(self, settings: Settings) -> Iterator[Metric]:
        try:
            rows = budgets.fetch(settings, self._open_source).rows
        except (StoreError, QueryError) as error:
            rows = None
            problems.warn("metrics of budgets", f"/metrics has no budgets: {error}")
        if rows != []:
            yield _gauge("budget_ledger_up", "0 if budgets cannot be read.", rows is not None)
        if rows:
            yield from _budget_gauges(rows, settings)


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"otel_usage_{name}", text, value)


def _budget_gauges(rows: list[Row], settings: Settings) -> Iterator[Metric]:
    """A limit on each value is shown once, as its most used value has it. So are those on users,
    whom no label names."""
    limits = budgets.limits_for(settings).limits
    named = [each.name() for each in limits if each.value is not None and each.scope != "user"]
    with_label = set(named[:_MOST_NAMED_BUDGETS])
    groups: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        name = row["budget"] if row["budget"] in with_label else f"{row['scope']}/{row['period']}"
        action = "warn" if row["warns_only"] else "block"
        groups.setdefault((name, row["unit"], action), []).append(row)
    for name, text in (
        ("limit", "The limit, for the value that has used most of its own."),
        ("spent", "What that value has spent in this period."),
        ("used_ratio", "The share of its limit that it has spent."),
        ("reset_timestamp_seconds", "When the period ends."),
        ("exhausted", "How many values, such as users, have reached their limit."),
    ):
        family = GaugeMetricFamily(
            f"otel_usage_budget_{name}", text, labels=["budget", "unit", "action"]
        )
        for labels, (most, *others) in groups.items():
            figures = most | {
                "used_ratio": most["used_share"],
                "reset_timestamp_seconds": most["resets_at"].timestamp(),
                "exhausted": sum(row["state"] != "ok" for row in (most, *others)),
            }
            family.add_metric(labels, float(figures[name]))
        yield family
