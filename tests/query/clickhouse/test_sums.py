"""After `setup`, answers from totals and stored matches equal those that DuckDB has from spans."""

import json
import random
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

import otel_usage_queries as queries
from otel_usage.import_export.otlp import from_protobuf
from otel_usage.import_export.otlp.batch import Batch
from otel_usage.query.connect import open_source
from otel_usage.query.reports import cost
from otel_usage.query.reports.totals import fetch_price_sources, fetch_totals
from otel_usage_exporter.journal import delivery
from otel_usage_exporter.store import rows
from support import foreign, odd_counts, otlp, spans, unread
from support.compare import differences
from support.stores import Store

pytestmark = pytest.mark.usefixtures("one_view")

START, HOUR, DAY = spans.START, 3600, unread.DAY
"""Europe's clocks go forward 13 hours after it."""
ZONES = ["UTC", "Europe/Berlin", "Asia/Kathmandu", "America/St_Johns", "Australia/Lord_Howe"]
DIMENSIONS = ["model", "agent", "day", "week", "user", "tag:tenant", "service", "step", "key"]
ATTRIBUTES = {column: name for name, (column, _) in reversed(rows.COLUMNS.items())}
LATER_PRICES = """
[[price]]
model = "gpt-*"
discount = "15%"
from = 2026-03-29T06:15:00Z

[[price]]
model = "no-price"
input = 0.7
output = 3
call = 0.002
from = 2026-03-29T02:07:11Z
until = 2026-03-30
"""


def made(at, tenant=None, service="app", **columns):
    """One of our spans, as OTLP, that starts `at` seconds after START."""
    columns = {"record": "call", "status": "success", "usage_unknown": False} | columns
    attributes = {ATTRIBUTES[column]: value for column, value in columns.items()}
    attributes["otel_usage.tag.tenant"] = tenant
    return moved([otlp.span(attributes, scope="otel_usage", service=service)], at)[0]


def moved(some, at):
    """So that what was to start now starts `at` seconds after START."""
    shift = round((START.timestamp() + at) * 1000) * 10**6 - otlp.NOW_NS
    times = ("startTimeUnixNano", "endTimeUnixNano")
    return [each | {time: str(int(each[time]) + shift) for time in times} for each in some]


def usual_call(at, **columns):
    usual = {"provider": "openai", "backend": "api.openai.com:443", "model": "gpt-4.1"}
    return made(at, **usual | {"input_tokens": 1000, "output_tokens": 100} | columns)


def traffic(chance):
    """Few kinds of calls in few hours, so that many share a row of totals."""
    kinds = [odd_counts.call(chance) for _ in range(80)]
    for kind in kinds[:65]:  # counts that contradict each other are never summed
        kind |= {name: 3 for name in kind if name.endswith("_tokens") and name.count("_") > 1}
        kind |= {"reasoning_tokens": chance.choice([None, 40]), "cache_write_tokens": 9}
    times = [chance.randrange(3 * DAY) for _ in range(5)]
    times += [at * HOUR for at in (6.25, 10, 12, 14.1, 16, 18.25, 22, 34, 46)]
    found = []
    for _ in range(200):
        kind, near = chance.choice(kinds), chance.choice(times)
        who = {
            "agent_id": chance.choice("ab"),
            "service": chance.choice(["app", "app", "other"]),
            "key_id": chance.choice(["k1", None]),
        }
        for _ in range(chance.randint(2, 14)):
            at, more = near + chance.uniform(-600, 600), chance.choice([1, 2, 3, 4, 201, 280])
            own = who | {
                "request_id": chance.randbytes(16).hex(),
                "user_id": chance.choice(["ann", "bob", None]),
                "tenant": chance.choice(["acme", None]),
                "step": chance.choice(["plan", None, None]),
                "request_bytes": chance.choice([None, *range(10, 19)]),
            }
            counts = {"input_tokens": kind["input_tokens"] and kind["input_tokens"] * more}
            found.append(made(at, **kind | counts | own))
            if chance.random() < 0.08:
                charge = odd_counts.charge(chance) | chance.choice([{}, {"model": "no-price"}])
                found.append(made(at, **charge | own))
    for number in range(12):
        at, batch = chance.choice(times), {"batch_id": f"b{number % 4}"}
        found.append(usual_call(at, request_id=f"{number + 1:032x}", **batch))
        found.append(made(at, record="unmetered", unmetered_reason="grpc", status=None, **batch))
    found.append(made(2 * DAY, record="batch_read", batch_id="b0"))
    found += moved(foreign.traffic(), 12 * HOUR - 1)  # across midnight
    return found + moved(foreign.forest(chance, 120), 12 * HOUR + 980)


def deliver(some, local, remote):
    remote.take(otlp.as_protobuf(*some))
    write_journal(some, local)


def write_journal(some, local):
    batch = Batch()
    for entry in from_protobuf.read(otlp.as_protobuf(*some)):
        batch.add(entry)
    delivery.deliver(local.path, batch.lines)


def set_up(remote):
    """From here on only the test refreshes."""
    remote.cli("setup")
    for view in ("matcher", "summer"):
        remote.client.run(f"system stop view otel_usage_{view}")


def refresh(remote):
    for view in ("matcher", "summer"):
        for verb in ("start", "refresh", "wait", "stop"):
            remote.client.run(f"system {verb} view otel_usage_{view}")


def open_hours(remote):
    """Those without totals, as hours after START."""
    select = "select hour from otel_usage_hours where has_summed and totals_build = 0 order by 1"
    return [(hour - START.timestamp()) / HOUR for [hour] in remote.client.rows(select)]


def question(chance):
    """A zone, a window with filters, dimensions and a bucket."""

    def moment(first, last):
        step = chance.choice([1e-6, 900, HOUR])
        at = START + timedelta(seconds=chance.uniform(first, last) // step * step)
        return chance.choice([None, at, at])

    filters = [{}, {}, {"only_agent": "a"}, {"only_tag": "tenant=acme"}, {"only_user": "ann"}]
    filters += [{"only_service": "app", "only_status": "success"}, {"only_model": "gpt-5"}]
    window = {"since": moment(0, 13 * HOUR), "until": moment(20 * HOUR, 3 * DAY)}
    bucket = timedelta(minutes=chance.choice([15, 60, 360, 1440]))
    by = chance.sample(DIMENSIONS, chance.randint(1, 3))
    return ZoneInfo(chance.choice(ZONES)), window | chance.choice(filters), by, bucket


def answer(store, zone, parameters, by, bucket):
    from otel_usage.cli import options

    def in_order(found):
        return sorted(found, key=lambda row: [str(value) for value in row.values()][: len(by) + 1])

    with open_source(options.find_readable(str(store.path)), zone, parameters) as source:
        over_time = {"bucket": bucket, "dimension": "agent", "names": ["a"]}
        found = {
            "cost": in_order(cost.build(source, by, False).fetch(source).rows),
            "totals": fetch_totals(source, brief=True),
            "sources": {row["cost_source"]: row["calls"] for row in fetch_price_sources(source)},
            "series": source.select(
                queries.report("spend_over_time"), "order by start, name", **over_time
            ).rows,
        }
    found["sources"] = sorted(map(list, found["sources"].items()))
    return json.loads(json.dumps(found, default=to_json))


def to_json(value):
    """A sum is rounded to a picodollar once, and not once for each call."""
    return value.timestamp() * 10**6 // 1 if hasattr(value, "tzinfo") else float(value)


def with_prices(text, folder, monkeypatch):
    (file := folder / "prices.toml").write_text(text)
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(file))
    monkeypatch.setenv("OTEL_USAGE_RETENTION_DAYS", "0")


@pytest.mark.parametrize("seed", [1, 2])
def test_totals_equal_spans_through_late_and_repeated_spans_and_new_prices(
    seed, new_remote, tmp_path, monkeypatch
):
    chance, remote, sent = random.Random(seed), new_remote(), []
    chance.shuffle(everything := traffic(chance))
    before, late = everything[:-150], everything[-150:]
    before_setup, after_setup = before[::2], before[1::2]

    def send(some):
        remote.take(otlp.as_protobuf(*some))
        sent.extend(some)

    def check():
        """Beside a store that has had the same spans in one fold."""
        asked, store = question(chance), Store(tmp_path / f"{len(sent)}.duckdb")
        write_journal(sent, store)
        local, other = (answer(each, *asked) for each in (store, remote))
        assert local["cost"]
        assert differences(local, other)[:4] == [], asked

    with_prices(odd_counts.PRICE_FILE, tmp_path, monkeypatch)
    send(before_setup)
    set_up(remote)
    send(after_setup)
    refresh(remote)
    assert open_hours(remote) == []
    [[rows, summed]] = remote.client.rows(
        "select count(), sum(spans) from otel_usage_sums "
        "where level = 0 and build in (select totals_build from otel_usage_hours)"
    )
    assert summed > rows + 100
    check()
    send([*late[:3], *before[:3]])
    assert open_hours(remote)
    check()
    send([*late[3:], *chance.sample(everything, 200)])
    remote.client.run("optimize table otel_usage_spans final")
    refresh(remote)
    assert open_hours(remote) == []
    check()
    with_prices(LATER_PRICES, tmp_path, monkeypatch)
    check()
    check()


def dollars(remote, *flags):
    return {row["model"]: row["cost_usd"] for row in remote.report("cost", *flags)}


def test_a_summed_hours_spans_are_not_read_until_one_more_arrives(new_remote):
    remote, first = new_remote(), [usual_call(at) for at in (0, 1, HOUR, DAY)]
    remote.take(otlp.as_protobuf(*first))
    set_up(remote)
    remote.client.run("truncate table otel_traces")
    remote.client.run(
        "alter table otel_usage_spans update input_tokens = 0 where 1 settings mutations_sync = 1"
    )
    for by in ("model", "model,day,agent,tag:tenant,user"):
        found = remote.report("cost", "--by", by, "--tz", "Asia/Kolkata", "--since", "2026-03-01")
        assert sum(row["input_tokens"] for row in found) == 4000
    assert "4,000 tokens in" in remote.cli("report", "cost")
    remote.take(otlp.as_protobuf(first[2]))
    assert open_hours(remote) == [1]
    assert remote.report("cost")[0]["calls"] == 4


def test_a_report_of_costs_reads_fewer_rows_than_there_are_spans(new_remote, monkeypatch):
    remote = new_remote()
    remote.take(otlp.as_protobuf(*(usual_call(at) for at in range(2000))))
    set_up(remote)

    def limited(read):
        def limited_read(self, select, *rest):
            limit = " settings max_rows_to_read = 1000" * ("otel_usage_" in select)
            return read(self, select + limit, *rest)

        return limited_read

    for method in ("rows", "save"):
        client = type(remote.client)
        monkeypatch.setattr(client, method, limited(getattr(client, method)))
    for window in ([], ["--since", "2026-03-01", "--until", "2026-04-01"]):
        for by in ("model", "day,tag:tenant,user"):
            assert remote.report("cost", "--by", by, *window)[0]["calls"] == 2000
        assert "2,000,000 tokens in" in remote.cli("report", "cost", *window)
    assert "max rows: 1.00 thousand" in remote.cli("report", "models", code=1)


def test_a_deleted_span_and_half_a_refresh_leave_no_wrong_total(new_remote):
    remote = new_remote()
    calls = [usual_call(at, user_id=user) for at in (0, HOUR, DAY) for user in ("ann", "bob")]
    remote.take(otlp.as_protobuf(*calls))
    set_up(remote)
    remote.client.run(
        "delete from otel_usage_spans where user_id = 'ann' and toHour(started_at) = 13"
    )
    remote.client.run(
        "alter table otel_usage_sums delete where level = 2 and user_id = 'bob' "
        "and toDayOfMonth(started_at) = 29 settings mutations_sync = 1"
    )
    for expected in ([1, 24], []):
        assert open_hours(remote) == expected
        calls = {row["user_id"]: row["calls"] for row in remote.report("cost", "--by", "user")}
        assert calls == {"ann": 2, "bob": 3}
        refresh(remote)


def test_a_sum_may_pass_what_one_call_can_cost_but_no_call_in_it(new_remote, tmp_path, monkeypatch):
    with_prices("[price.dear]\ninput = 90000\noutput = 0", tmp_path, monkeypatch)
    remote = new_remote()
    counts = {"input_tokens": 10**7, "output_tokens": 10**7}
    calls = [usual_call(at, model="dear", **counts) for at in range(30)]
    remote.take(otlp.as_protobuf(*calls))
    set_up(remote)
    assert dollars(remote) == {"dear": 30 * 900_000}
    with_prices("[price.dear]\ninput = 90000\noutput = 90000", tmp_path, monkeypatch)
    assert dollars(remote) == {"dear": None}


def test_matches_are_stored_and_a_late_duplicate_on_the_next_day_undoes_them(new_remote, store):
    from otel_usage.query.clickhouse.fleet import Fleet

    def is_matched_in_the_query():
        return "duplicate_calls" in Fleet(remote.client.address, None).write("from runs", {})[0]

    both, run = (store, remote := new_remote()), foreign.agent("planner", ms=5000)
    theirs = otlp.chat(under=run, ms=3000)
    ours = foreign.ours(under=theirs, at=1500)
    steps = [([run, theirs], set_up), ([ours], refresh)]
    for some, catch_up in steps:
        deliver(moved(some, 12 * HOUR - 1), *both)
        if catch_up is refresh:
            assert is_matched_in_the_query()
            assert remote.report("cost")[0]["calls"] == 1
        catch_up(remote)
        assert not is_matched_in_the_query()
        for name in ("calls", "runs", "cost"):
            assert differences(*(each.report(name) for each in both)) == []


def test_the_phrases_that_totals_change_in_our_views_are_still_there():
    summed_views = pytest.importorskip("otel_usage.query.clickhouse.summed_views")
    assert "per_call * spans" in "".join(summed_views.selects().values())


def test_totals_keep_apart_every_length_at_which_a_listed_price_changes():
    totals = pytest.importorskip("otel_usage.query.clickhouse.totals")
    from otel_usage_exporter.prices import library

    models = [model for each in library.load().snapshot.providers for model in each.models]
    dated = [each for m in models for each in (m.prices if isinstance(m.prices, list) else [m])]
    prices = [price for each in dated for price in vars(each.prices).values()]
    lengths = {tier.start for price in prices for tier in getattr(price, "tiers", ())}
    assert 200_000 in lengths
    assert lengths <= set(totals.TIERS)


def test_grafana_prices_a_later_model_or_names_it(new_remote, monkeypatch):
    def models():
        window = "since = '2026-03-01 00:00:00', until = '2026-04-01 00:00:00'"
        found = remote.client.rows(
            "select model, cost_usd, inexact_cost_usd, models_awaiting_setup "
            f"from otel_usage_model_metrics({window})"
        )
        return {model: rest for model, *rest in found}

    monkeypatch.setattr("otel_usage.query.clickhouse.setting_up.VIEWS", ("model_metrics",))
    remote = new_remote()
    remote.take(otlp.as_protobuf(usual_call(0), usual_call(0, model="never-priced")))
    remote.cli("setup")
    later = usual_call(9, model="gpt-5-mini", response_model="gpt-5-mini-2025-08-07")
    remote.take(otlp.as_protobuf(later, usual_call(9, model="brand-new")))
    known, mini = (1000 * 2 + 100 * 8) / 10**6, (1000 * 0.25 + 100 * 2) / 10**6
    assert models() == {
        "gpt-4.1": [known, 0, ["brand-new"]],
        "gpt-5-mini": [mini, mini, ["brand-new"]],
        "never-priced": [None, None, ["brand-new"]],
        "brand-new": [None, None, ["brand-new"]],
    }
    remote.cli("setup")
    assert models()["gpt-5-mini"] == [mini, 0, []]
