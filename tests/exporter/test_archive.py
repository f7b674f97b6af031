"""Which of the archive's files a query reads, and that its answers are those of the whole store."""

import random
import shutil
from datetime import timedelta
from zoneinfo import ZoneInfo

import duckdb
import pytest

from otel_usage.query.connect import open_source
from otel_usage_exporter.store import archive, reading
from support import spans
from support.stores import Store

HOUR, DAY = 3600, 86_400
MIDNIGHT = 12 * HOUR
"""The start of 29 March, in seconds after `spans.START`."""
THE_28TH = ("--since", "2026-03-28", "--until", "2026-03-29", "--tz", "UTC")


def sweep(store, before="2026-06-01"):
    store.cli("prune", "--before", before, env={"OTEL_USAGE_ARCHIVE": "1"})


def in_run(name, start, parent=None):
    start_us = (int(spans.START.timestamp()) + start) * 10**6
    return {"run_id": name, "run_start_us": start_us, "parent_run_id": parent, "agent_id": name}


def spoil_all_but(store, *days):
    """A query that opens one of the other files then fails."""
    spoiled = [file for file in archive.files(store.path) if file.parent.name not in days]
    assert spoiled
    for file in spoiled:
        file.write_bytes(b"x" * file.stat().st_size)


def cost(store, *options):
    return store.report("--archive", *options)[0].pick("calls cost_usd")


@pytest.mark.parametrize("name", ["cost", "models", "calls", "runs", "agents", "tools", "sessions"])
def test_a_report_opens_only_the_files_of_its_window(store, name):
    calls = [spans.paid(1.0, n * DAY, **in_run(f"r{n}", n * DAY)) for n in range(-3, 4)]
    spans.write(store, calls)
    expected = store.report(name, *THE_28TH)
    sweep(store)
    spoil_all_but(store, "2026-03-28")
    assert store.report(name, "--archive", *THE_28TH) == expected
    assert cost(store, *THE_28TH) == (1, 1)
    assert "2026-03-25" in store.cli("report", name, "--archive", code=1)


def test_a_comparison_reads_the_window_before_too(store):
    spans.write(store, [spans.paid(2.0**n, n * DAY, model="m") for n in range(-2, 2)])
    expected = store.report("cost", "--compare", *THE_28TH)
    assert 0.5 in expected[0].values()
    sweep(store)
    spoil_all_but(store, "2026-03-27", "2026-03-28")
    assert store.report("cost", "--compare", "--archive", *THE_28TH) == expected


def test_a_run_that_outlasts_the_window_stays_whole_with_its_sub_agents(store):
    start = MIDNIGHT - 60
    long = in_run("long", start)
    spans.write(
        store,
        [
            spans.span(start, ms=5 * DAY * 1000, record="run", run_status="Completed", **long),
            spans.paid(1.0, start, **long),
            spans.paid(2.0, MIDNIGHT + 60, **long),
            spans.paid(64.0, 2 * DAY, **in_run("other", 2 * DAY)),
            spans.paid(4.0, 3 * DAY, **long),
            spans.paid(8.0, 5 * DAY, **in_run("sub", 5 * DAY, "long")),
            spans.paid(64.0, 9 * DAY, **in_run("late", 9 * DAY, "elsewhere")),
        ],
    )
    sweep(store)
    spoil_all_but(store, "2026-03-28", "2026-03-29", "2026-03-31", "2026-04-02")
    [run] = store.report("runs", "--archive", *THE_28TH)
    assert run.pick("calls cost_usd inclusive_cost_usd") == (3, 7, 15)
    assert cost(store, *THE_28TH) == (1, 1)


def test_a_span_counts_once_however_many_files_and_tables_have_it(store):
    given = [spans.paid(1.0, 0, ids="a"), spans.paid(2.0, DAY, ids="b")]
    for _ in range(2):
        spans.write(store, given)
        sweep(store)
    assert len(archive.files(store.path)) == 4
    assert cost(store) == (2, 3)
    spans.write(store, given[:1])
    with reading.open_for_reading(store.path):  # so that it stays in the journal
        assert cost(store) == (2, 3)
    assert cost(store) == (2, 3)


def test_files_of_an_older_version_get_a_summary_when_they_are_first_read(store):
    spans.write(store, [spans.paid(1.0, 0), spans.paid(2.0, DAY), spans.paid(4.0, 2 * DAY)])
    sweep(store)
    old = archive.files(store.path)[0]
    fewer = f"select * exclude (batch_id, step) from '{old}'"
    duckdb.execute(f"copy ({fewer}) to '{old.with_name('old.parquet')}'")
    old.unlink()
    stale, torn, missing = sorted(archive.folder_of(store.path).glob("*/summary.json"))
    torn.write_text("{")
    missing.unlink()
    assert cost(store) == (3, 7)
    assert "old.parquet" in stale.read_text()
    spoil_all_but(store, "2026-03-28")
    assert cost(store, *THE_28TH) == (1, 1)


def test_an_archive_that_outlives_its_database_is_priced(store):
    tokens = {"input_tokens": 10**6, "output_tokens": 0}
    spans.write(store, [spans.span(provider="openai", model="gpt-4o-mini", **tokens)])
    sweep(store)
    store.path.unlink()
    spans.write(store, [spans.paid(1.0, 90 * DAY)])
    assert cost(store) == (2, 1.15)


def test_the_users_sql_sees_the_whole_archive(store, tmp_path):
    spans.write(store, [spans.paid(1.0, n * DAY) for n in range(3)])
    sweep(store)
    query = tmp_path / "mine.sql"
    query.write_text("select (select count(*) from spans) as stored, count(*) as seen from calls")
    assert store.report(str(query), "--archive", *THE_28TH) == [{"stored": 3, "seen": 1}]


def traffic(chance):
    for number in range(25):
        start = chance.randrange(12) * DAY + MIDNIGHT + chance.choice([-90, -5, 0, 3 * HOUR])
        length = chance.choice([10, 100, 2 * DAY])
        run = in_run(f"r{number}", start)
        yield spans.span(start, ms=length * 1000, record="run", run_status="Completed", **run)
        for _ in range(chance.randrange(3)):
            yield spans.paid(1.0, start + chance.randrange(length), **run)
        if chance.random() < 0.3:
            at = start + chance.randrange(length)
            yield spans.paid(2.0, at, **in_run(f"s{number}", at, f"r{number}"))
        if chance.random() < 0.2:
            tool = {"record": "tool", "tool_name": "t", "activity_id": f"t{number}"}
            yield spans.span(start, **tool)
            yield spans.span(start + 9, revision=1, **tool, **run)
        if chance.random() < 0.1:
            request = {"request_id": f"{number:032x}"}
            yield spans.span(start, usage_unknown=True, http_status=200, **request)
            polled = {"record": "charge", "charge_kind": "background"}
            yield spans.paid(4.0, start + 4 * DAY, **polled, **request)


@pytest.mark.parametrize("seed", range(2))
def test_any_window_gives_what_it_gave_before_the_sweep(store, tmp_path, seed):
    chance = random.Random(seed)
    spans.write(store, list(traffic(chance)))
    store.query("select 1")
    shutil.copy(store.path, (whole := Store(tmp_path / "whole.duckdb")).path)
    sweep(store, "2026-04-07")
    assert archive.files(store.path)
    views = ("totals", "runs order by run_id", "tool_calls order by all")
    with (
        open_source(whole.path, ZoneInfo("UTC"), {}) as before,
        open_source(store.path, ZoneInfo("UTC"), {}, with_archive=True) as after,
    ):
        for _ in range(5):
            since = spans.START + timedelta(hours=12 * chance.randrange(20))
            window = {"since": since, "until": since + timedelta(hours=chance.choice([12, 24, 60]))}
            for view in views:
                query = f"select * from {view}"
                assert after.select(query, **window) == before.select(query, **window), window
