"""What the rollups answer is what the spans do, whatever happens to the store."""

import contextlib
import dataclasses
import math
import random
import shutil
from datetime import timedelta
from zoneinfo import ZoneInfo

import duckdb
import pytest

import otel_usage_queries as queries
from otel_usage.query.connect import open_source
from otel_usage.query.reports import cost, details
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.reports.search import search
from otel_usage.query.reports.totals import fetch_totals
from otel_usage_exporter.store import database, rollups
from otel_usage_queries import Choices
from support import foreign, histories, otlp, spans
from support.compare import differences
from support.killed_folds import FOLD
from support.stores import Store

ZONES = ["UTC", "Europe/Berlin", "America/Los_Angeles", "Asia/Kathmandu", "Pacific/Chatham"]
FILTERS = {
    "only_agent": ["support", "coder"],
    "only_agent_version": ["1"],
    "only_user": ["ann", "bob", Choices((("ann", "bob"),))],
    "only_service": ["shop"],
    "only_tag": ["tenant=acme"],
    "only_model": [*histories.MODELS, Choices((("gpt-5", "house-8b"),))],
    "only_backend": ["api.openai.com:443"],
    "only_key": [histories.KEYS[0], "main"],
    "only_step": ["plan"],
    "only_tool": ["look"],
    "only_status": ["success", "error"],
    "only_launch": ["first"],
    "only_session": ["s1"],
}
DIMENSIONS = [*cost.DIMENSIONS, "day", "day", "tag:tenant", "tag:tenant"]
EVERY_RUN = "select * from otel_usage_runs_base"


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """A few spans are treated as a large store's are."""
    monkeypatch.setattr(rollups, "FEWEST_SPANS", 1)
    monkeypatch.setattr(rollups, "QUIET_SECONDS", 0)


def selecting(select, **values):
    return lambda source: source.select(select, "order by all", **values).rows


def report(name):
    return lambda source: REPORTS[name].fetch(source).rows


def cost_by(*by):
    return lambda source: cost.build(source, by, compare=False).fetch(source).rows


def any_question(chance):
    bucket = timedelta(minutes=chance.choice([15, 60, 180, 1440]))
    names = {"dimension": "model", "names": ["gpt-5"], "bucket": bucket}
    return chance.choice(
        [
            *map(report, ["models", "keys", "agents", "users", "sessions", "runs", "errors"]),
            *(selecting(queries.report(name)) for name in ("change", "versions", "price_sources")),
            selecting("select * from timeline", bucket=bucket),
            selecting(queries.report("spend_over_time"), **names),
            selecting(queries.report("budget_spend"), scope=chance.choice(["user", "tag.tenant"])),
            *[cost_by(*chance.sample(DIMENSIONS, 2))] * 4,
            *[selecting(EVERY_RUN)] * 3,
        ]
    )


def any_lookup(source, chance):
    """A question about an id that the store has."""
    calls = "select request_id, response_id, run_id, session_id from calls where run_id is not null"
    call = chance.choice(source.select(calls, "order by all").rows)
    relayed = call["response_id"] or call["request_id"]
    return chance.choice(
        [
            lambda source: search(source, relayed, 50),
            lambda source: search(source, call["request_id"][:-1], 50),
            lambda source: details.find_call(source, call["request_id"]).rows,
            lambda source: details.find_run(source, call["run_id"]).rows,
            lambda source: report("runs")(source.narrowed(only_session=call["session_id"])),
        ]
    )


def any_selection(chance):
    since, until = sorted(histories.moment(chance) for _ in range(2))
    chosen = {
        name: end for name, end in (("since", since), ("until", until)) if chance.random() < 0.6
    }
    names = chance.sample(list(FILTERS), chance.choice([0, 0, 1, 1, 2]))
    return chosen | {name: chance.choice(FILTERS[name]) for name in names}


def assert_same(source, question, context=None):
    fast, raw = question(source), question(dataclasses.replace(source, rollups=None))
    assert differences(fast, raw) == [], (context, source.describe())
    return fast


def assert_same_in_full(source, context=None):
    """Every stored row counts in one of these."""
    assert assert_same(source, cost_by("model,agent,user,backend"), context)
    assert assert_same(source, selecting(EVERY_RUN), context)


def stored(store):
    """How many sums and runs the file has, and whether any hour is stale."""
    with database.open_file(store.path, read_only=True) as connection:
        tables = "otel_usage_hourly_sums", "otel_usage_run_rows"
        counts = (
            connection.sql(f"select count(*) from {each}").fetchall()[0][0] for each in tables
        )
        state = rollups.state_of(connection)
        return *counts, bool(state.stale) or not state.is_valid


def catch_up(store):
    with open_source(store.path, ZoneInfo("UTC"), {}, progress=lambda *_: None):
        pass


class Life:
    """The things that happen to a store."""

    def __init__(self, store, chance, monkeypatch):
        self.store, self.chance, self.monkeypatch = store.made(), chance, monkeypatch
        self.history = histories.History(chance)
        self.traces = []

    def record(self, runs=4):
        spans.write(self.store, self.history.batch(runs))

    def observe(self):
        """Another instrumentation's call, and the span of the run that an earlier one was in."""
        start = spans.START + timedelta(hours=self.chance.randrange(histories.HOURS))
        at = (start.timestamp() * 10**9 - otlp.NOW_NS) // 10**6
        run = foreign.agent("observed", at=int(at) - 50, ms=900)
        call = otlp.chat((10, 5), at=int(at), under=run)
        otlp.deliver(self.store, call, *self.traces)
        self.traces = [run]

    def override(self):
        model, price = self.chance.choice(histories.MODELS), self.chance.randrange(1, 99)
        since = self.chance.choice(["", "from = 2026-03-29"])
        file = self.store.path.with_name("prices.toml")
        file.write_text(f'[[price]]\nmodel = "{model}"\n{since}\ninput = {price}\noutput = 1')
        self.monkeypatch.setenv("OTEL_USAGE_PRICES", str(file))

    def reprice(self):
        self.store.cli("reprice")

    def name_keys(self):
        self.monkeypatch.setenv("OTEL_USAGE_KEY_NAMES", f"{histories.KEYS[0]}=main")

    def sweep(self):
        before = spans.START + timedelta(hours=self.chance.uniform(1, 5))
        self.store.cli("prune", "--before", before.isoformat())

    def erase(self):
        before = spans.START + timedelta(hours=self.chance.uniform(6, 12))
        self.store.cli("prune", "--user", "bob", "--before", before.isoformat())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_they_answer_as_the_spans_do_through_all_that_happens(store, monkeypatch, seed):
    chance = random.Random(seed)
    monkeypatch.setattr(rollups, "CHUNK_SPANS", 200)
    life = Life(store, chance, monkeypatch)
    life.record(40)
    events = ["record"] * 3 + ["observe"] * 2 + ["override"] * 2
    events += ["reprice", "name_keys", "sweep", "erase"]
    chance.shuffle(events)
    for event in events:
        monkeypatch.setattr(rollups, "QUIET_SECONDS", 0)
        catch_up(store)
        sums, runs, is_behind = stored(store)
        assert sums > 20 and runs > 10 and not is_behind
        # The change is then summed, or only folded, or left in the journal and the settings.
        monkeypatch.setattr(rollups, "QUIET_SECONDS", chance.choice([0, 10**10]))
        getattr(life, event)()
        with contextlib.ExitStack() as stack:
            if chance.random() < 0.4:
                stack.enter_context(database.open_file(store.path, read_only=True))
            zone = ZoneInfo(chance.choice(ZONES))
            source = stack.enter_context(open_source(store.path, zone, {}))
            assert_same_in_full(source, event)
            for _ in range(5):
                assert_same(source.narrowed(**any_selection(chance)), any_question(chance), event)
            for _ in range(2):
                assert assert_same(source, any_lookup(source, chance), event)


@pytest.fixture
def summed(store):
    spans.write(store.made(), histories.History(random.Random(9)).batch(30))
    catch_up(store)
    return store


def test_whole_hours_are_answered_from_the_rollups_and_the_rest_from_spans(summed):
    """The stored rows are falsified, to see which of them an answer comes from."""
    with duckdb.connect(summed.path) as plain:
        plain.execute("update otel_usage_hourly_sums set spans = spans + 1000")
        plain.execute("update otel_usage_run_rows set calls = 1000")
        [(calls,)] = plain.sql("select calls from totals").fetchall()
    assert calls < 1000  # the stored views read only spans
    with open_source(summed.path, ZoneInfo("UTC"), {}) as source:
        assert fetch_totals(source, brief=True)["calls"] > 1000
        assert {row["calls"] for row in report("runs")(source)} == {1000}
        hour = min(row["started_at"] for row in report("calls")(source)).replace(
            minute=0, second=0, microsecond=0
        )
        cut = source.narrowed(since=hour, until=hour + timedelta(seconds=3599.5))
        assert 0 < assert_same(cut, fetch_totals)["calls"] < 1000
    summed.cli("reprice")
    assert summed.report()[0]["calls"] == calls


def test_an_id_is_looked_for_only_in_its_hours_unless_it_is_cut_too_short(summed):
    """The list of hours is falsified, to see whether it is used."""
    wanted = summed.value("select min(response_id) from calls")
    with open_source(summed.path, ZoneInfo("UTC"), {}) as source:
        assert wanted in [row["value"] for row in search(source, wanted, 50)]
    with duckdb.connect(summed.path) as plain:
        plain.execute("update otel_usage_id_hours set hour = hour + 1000")
    with open_source(summed.path, ZoneInfo("UTC"), {}) as source:
        assert search(source, wanted, 50) == []
        assert wanted in [row["value"] for row in search(source, wanted[:12], 500)]


def test_spans_that_another_program_deletes_leave_the_totals(summed):
    with duckdb.connect(summed.path) as plain:
        plain.execute("delete from spans where model = 'gpt-5'")
    with open_source(summed.path, ZoneInfo("UTC"), {}) as source:
        assert_same_in_full(source)
    catch_up(summed)
    assert not stored(summed)[2]


@pytest.mark.parametrize("removal", [["--user", "ann"], ["--before", "2026-04-01"]])
def test_nothing_derived_outlives_the_spans_that_are_removed(summed, monkeypatch, removal):
    left = """select count(*) from (
        select user_id from otel_usage_hourly_sums union all select user_id from otel_usage_run_rows
    ) where user_id = 'ann'"""
    assert summed.value(left) > 0
    monkeypatch.setattr(rollups, "FEWEST_SPANS", math.inf)
    summed.cli("prune", *removal)
    assert summed.value(left) == 0


def test_a_fold_sums_for_a_limited_time_and_a_command_shows_its_progress(store, monkeypatch):
    monkeypatch.setattr(rollups, "CHUNK_SPANS", 8)  # fewer than some hours have
    monkeypatch.setattr("otel_usage_exporter.store.fold._ROLLUP_SECONDS", 0)
    spans.write(store.made(), histories.History(random.Random(3)).batch(14))
    with open_source(store.path, ZoneInfo("UTC"), {}) as source:
        assert_same_in_full(source)
    sums, runs, is_behind = stored(store)
    assert sums + runs > 0 and is_behind
    steps = []
    with open_source(
        store.path, ZoneInfo("UTC"), {}, progress=lambda *n: steps.append(n)
    ) as source:
        assert_same_in_full(source)
    assert len(steps) > 3 and steps == sorted(steps) and steps[-1][0] == steps[-1][1] > 0
    assert not stored(store)[2]


@pytest.mark.slow
def test_they_are_right_after_a_fold_that_is_killed_at_any_step(tmp_path, monkeypatch):
    (folder := tmp_path / "first").mkdir()
    life = Life(Store(folder / "usage.duckdb"), random.Random(5), monkeypatch)
    life.record(12)
    catch_up(life.store)
    life.record()
    count = life.store.value("select count(*) from spans")
    life.record()
    spans.policy.publish(life.store.path, spans.Settings(retention_days=0, max_records=count))
    eager = "from otel_usage_exporter.store import rollups\n"
    eager += "rollups.FEWEST_SPANS, rollups.QUIET_SECONDS = 1, 0\n"
    steps = int(life.store.run(eager + FOLD, folder, OTEL_USAGE_ENABLED=None).stdout)
    assert 20 < steps < 199
    seen = set()
    for number in range(1, steps + 1):
        path = tmp_path / str(number) / "usage.duckdb"
        files = {file: file.read_bytes() for file in path.parent.rglob("*") if file.is_file()}
        content = tuple(sorted((file.name, data) for file, data in files.items()))
        if content not in seen:  # most kills are inside one transaction, and leave the same files
            seen.add(content)
            with (
                database.open_file(path, read_only=True),  # so that no fold mends it first
                open_source(path, ZoneInfo("UTC"), {}) as source,
            ):
                assert_same_in_full(source, number)
            catch_up(Store(path))
            with open_source(path, ZoneInfo("UTC"), {}) as source:
                assert_same_in_full(source, number)
        shutil.rmtree(path.parent)
    assert len(seen) > 3
