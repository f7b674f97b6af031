"""One run, one call, the tools' rankings and time buckets are the same on ClickHouse."""

import pytest

from support import run_trees, spans
from support.compare import differences
from support.stores import Store

CLOCK_CHANGE = "--since=2026-03-29", "--until=2026-03-30", "--tz=Europe/Paris", "--bucket=6h"


@pytest.fixture(scope="module")
def both(new_remote, tmp_path_factory):
    local, remote = Store(tmp_path_factory.mktemp("runs") / "usage.duckdb"), new_remote()
    around = [spans.span(hours * 3600) for hours in (12, 14)]  # Paris loses an hour in between
    spans.write(local, run_trees.failed_run() + run_trees.two_servers() + around)
    remote.copy(local)
    return local, remote


@pytest.mark.parametrize(
    ("arguments", "field", "expected"),
    [
        (("run", "top"), "inclusive_cost_usd", 0.02541),
        (("run", "sub"), "error_code", "insufficient_quota"),
        (("call", "req_1"), "cost_usd", 0.022),
        (("activity", "--status", "blocked"), "blocked_reason", "too much"),
        (("tools", "--sort", "errors", "--top", "1"), "errors", 22),
        (("sinks",), "estimated_tokens", 3000),
        (("timeline", *CLOCK_CHANGE), "calls", 2),
    ],
)
def test_details(both, monkeypatch, arguments, field, expected):
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(both[0].write_script(run_trees.PRICES, "p.toml")))
    local, remote = (store.report(*arguments) for store in both)
    assert remote[0][field] == expected
    assert differences(local, remote)[:4] == []
