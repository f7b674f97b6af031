"""Every report is the same on DuckDB and on ClickHouse, for spans that went through OTLP."""

import contextlib
import json
import random
import re
import socket
from datetime import UTC, datetime, timedelta

import pytest
from starlette.testclient import TestClient

import otel_usage
from benchmarks.store.generate import generate
from otel_usage.cli import options
from otel_usage.import_export.otlp import from_protobuf
from otel_usage.import_export.otlp.batch import Batch
from otel_usage.listening import Listener
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.server import app
from otel_usage_exporter.journal import delivery
from otel_usage_exporter.schema import entries
from otel_usage_exporter.settings import Settings
from support import bills, foreign, odd_counts, otlp, shop, spans, unread
from support.compare import differences
from support.servers import Server
from support.stores import ROOT, Store
from support.talk import Talk, tool

END = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
DAY = ("--since", str(END - timedelta(days=2)), "--until", str(END - timedelta(days=1)))
COMMIT = "0123456789" * 4
LEGACY = ROOT / "queries/otel_usage_queries/views/legacy"

PRICES = """
[[price]]
model = "house-8b"
input = 0.123456
output = 7

[[price]]
model = "gpt-*"
discount = "15%"
"""


@contextlib.contextmanager
def serving(store):
    """In this process, which alone can have the embedded engine open."""
    with socket.create_server(("127.0.0.1", 0)) as unused:
        place = options.find_readable(str(store.path))
        served = app.create(app.Store(place, Settings()), Listener(unused, "127.0.0.1", 0, None))
        yield TestClient(served.app, "http://localhost")


def bodies_of(store):
    with Server(lambda request: (200, {}, b"")) as receiver:
        store.cli("replay", receiver.url, env={"OTEL_USAGE_OTLP_CONTENT": "1"})
    return [request.content for request in receiver.seen]


def live_traffic(store):
    """Retries, hostile names, declared steps, and one session on two machines."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OTEL_RESOURCE_ATTRIBUTES", f"service.version={COMMIT}")
        store.instrument()
        shop.work()
    Talk().say("Try").fail(0).fail(1).get("", tool("look"), retries=2).give("it").get("Done")
    with otel_usage.run("support", session_id="s1", tags={"tenant": "acme"}, run_id="outer"):
        skill = {"type": "code", "name": "plan", "args": [{"name": "n", "type": "int"}]}
        with otel_usage.step("think", skill_info=skill, token_usage={"total_tokens": 4}):
            pass
        with otel_usage.run("helper", run_id="sub"), otel_usage.step("answer"):
            Talk(model="gpt-4.1-mini").say("Help").get("Helped")
    otel_usage.uninstrument()
    moved = [
        entry for entry in store.entries() if entry.attributes.get("otel_usage.run.id") == "r2"
    ]
    for entry in moved:
        entry.resource = entry.resource | {"host.name": "second"}
    return moved


def deliver(bodies, local, remote):
    for number, body in enumerate(bodies):
        remote.take(body, old_spellings=number % 2)
        batch = Batch()
        for entry in from_protobuf.read(body):
            batch.add(entry)
        delivery.deliver(local.path, batch.lines)


@pytest.fixture(scope="module")
def both(new_remote, tmp_path_factory):
    folder, remote = tmp_path_factory.mktemp("stores"), new_remote()
    local, made, live = (Store(folder / f"{name}.duckdb") for name in ("local", "made", "live"))
    generate(made.path, 3000, days=4, end=END)
    moved = live_traffic(live)
    (folder / "live.duckdb.journal" / "0.sealed").write_bytes(b"".join(map(entries.encode, moved)))
    spans.write(live, unread.requests())
    bodies = bodies_of(made) + bodies_of(live)
    deliver(bodies + random.Random(9).sample(bodies, 3), local, remote)
    assert remote.client.rows("select count() > 4000 from otel_traces") == [[1]]
    return local, remote


def check(both, *arguments):
    local, remote = (store.report(*arguments) for store in both)
    assert local
    assert differences(local, remote)[:4] == []
    return local


@pytest.mark.parametrize("name", [*REPORTS, "cost", "totals", "charges"])
def test_each_report(both, name):
    check(both, name, *["--sort", "request_id"] * (name == "charges"))


@pytest.mark.parametrize(
    "arguments",
    [
        ("tools", "--top", "3", "--sort", "p95"),
        ("agents", *DAY),
        ("runs", *DAY, "--status", "error"),
        ("runs", "--model", "gpt-5", "--environment", "staging"),
        ("models", "--tag", "tenant=acme"),
        ("sessions", "--agent", shop.HOSTILE),
        ("timeline", "--bucket", "1d", "--tz", "Asia/Kolkata"),
        ("timeline", *DAY, "--bucket", "15m", "--tz", "Asia/Kathmandu", "--service", "batch"),
        ("cost", "--by", "day,agent,tag:tenant", "--tz", "America/New_York"),
        ("cost", *DAY, "--compare"),
        ("cost", "--by", "step,call_site,code_version,agent_version"),
        ("calls", "--step", "answer", "--code-version", COMMIT[:7]),
        ("runs", "--agent", "support"),
        ("models", "--tag=tenant=acme", "--tag=tenant=b", "--tag=service.version=" + COMMIT),
        ("agents", "--model=gpt-5", "--model=gpt-4.1-mini", "--status=success", "--status=error"),
        ("cost", "--by", "token_type,week,month", "--tz", "America/New_York"),
        ("cost", "--by", "day", *DAY, "--compare", "--sort", "change_usd"),
        ("change", *DAY),
        ("run", "outer"),
        ("run", "r1"),
        ("session", "s1"),
    ],
    ids=" ".join,
)
def test_windows_filters_and_details(both, arguments):
    check(both, *arguments)


def test_the_users_prices(both, tmp_path, monkeypatch):
    before = check(both, "cost")
    (file := tmp_path / "prices.toml").write_text(PRICES)
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(file))
    try:
        assert check(both, "cost") != before
    finally:
        both[0].cli("report", env={"OTEL_USAGE_PRICES": "none"})


def test_prices_names_of_keys_and_reconciling(both, new_remote, store, tmp_path, monkeypatch):
    (prices := tmp_path / "prices.toml").write_text(PRICES)
    remote, calls = new_remote(), bills.month()[:300]
    made = Store(tmp_path / "made.duckdb")
    spans.write(made, [call.span(key_id="ab"[call.day % 2] * 12) for call in calls])
    deliver(bodies_of(made), store, remote)
    files = bills.save(tmp_path, calls[1:], bills.openai_cost_csv, bills.anthropic_usage_json)
    for pair, command in [
        (both, ["prices", "--prices", str(prices)]),
        ((store, remote), ["reconcile", *files]),
    ]:
        found = (each.cli(*command, "--format", "json") for each in pair)
        local, other = (json.JSONDecoder().raw_decode(text)[0] for text in found)
        assert len(local) > 3
        assert differences(local, other)[:4] == []
    monkeypatch.setenv("OTEL_USAGE_KEY_NAMES", "aaaaaaaaaaaa=search")
    assert [row["key_id"] for row in check((store, remote), "keys", "--key=search")] == ["search"]


def test_a_declared_session_on_two_machines_is_one(both):
    [session] = both[1].report("sessions", "--session", "s1")
    assert session.pick("session_run_count calls") == (4, 4)
    hosts = """select count(distinct coalesce(tags['host.name'], '')) as n
        from records where session_id = 's1'"""
    assert json.loads(both[1].cli("sql", hosts, "--format", "json"))[0]["n"] > 1


@pytest.mark.parametrize(
    "select",
    [
        "select model, sum(input_tokens), avg(latency_ms), count(*) from calls "
        "group by all order by 1",
        "select sum(input_tokens), avg(ttfb_ms), max(model), count(*) from calls where false",
        "select date_trunc('day', started_at) as day, round(sum(cost_usd), 2) from calls "
        "group by 1 order by 1",
        "select tool_name, calls from top_tools(2, sort := 'resp_bytes')",
        "select count(*) from runs(since := now() - interval 1 day)",
        "select r.agent_id, count(*) as n, median(c.latency_ms) from runs r "
        "join calls c using (run_id) where r.status = 'Failed' group by 1 order by 1",
        "select id, skill_info, token_usage, details from progress where kind = 'step'",
        "select null as nothing, started_at::date as day from calls order by started_at limit 1",
        "describe calls",
    ],
)
def test_a_users_sql(both, select):
    more = "--format", "json", "--tz", "Asia/Tokyo"
    local, remote = (json.loads(store.cli("sql", select, *more)) for store in both)
    assert local
    assert differences(local, remote) == []


@pytest.mark.parametrize("file", sorted(LEGACY.glob("*.sql")), ids=lambda file: file.stem)
def test_a_released_internal_name_answers(both, file):
    select = f"select count(*) as n from {file.stem}"
    local, remote = (json.loads(store.cli("sql", select, "--format", "json")) for store in both)
    assert local == remote


def test_a_renamed_column_and_a_stored_name_answer(both):
    select = """select is_shown, (select count(*) from otel_usage_usage) as usage, count(*) as n
        from run_records(only_model := 'gpt-5') group by is_shown order by is_shown"""
    local, remote = (json.loads(store.cli("sql", select, "--format", "json")) for store in both)
    assert local == remote
    assert [row["is_shown"] for row in local] == [False, True, None]


def test_odd_counts_and_polled_calls(new_remote, store, tmp_path):
    chance, made, source = random.Random(3), [], Store(tmp_path / "source.duckdb")
    for number in range(1, 301):
        ids = {"request_id": f"{number:032x}", "run_id": f"r{number % 40}", "run_start_us": 1}
        parts = [odd_counts.call(chance), *(odd_counts.charge(chance) for _ in range(number % 2))]
        made += [spans.span(number, **ids, **part) for part in parts]
    spans.write(source, made)
    both = store, new_remote()
    deliver(bodies_of(source), *both)
    (prices := tmp_path / "prices.toml").write_text(odd_counts.PRICE_FILE)
    environment = {"OTEL_USAGE_PRICES": str(prices), "OTEL_USAGE_RETENTION_DAYS": "0"}
    for view in ("calls", "runs"):
        select = f"select * exclude (tags) from {view} order by all"
        local, remote = (
            json.loads(each.cli("sql", select, "--format", "json", env=environment))
            for each in both
        )
        assert len(local) >= 40
        assert differences(local, remote)[:4] == []


@pytest.mark.usefixtures("one_view")
def test_batches_count_once_and_leave_unmetered_from_outside_the_window(
    new_remote, store, tmp_path
):
    both, late = (store, new_remote()), 90 * unread.DAY
    first = [unread.sent("a"), unread.sent("b"), *(unread.result("a", n, 9) for n in range(2))]
    again = [*(unread.result("a", n, late, agent_id="b") for n in range(3)), unread.read("a", late)]
    first += [unread.sent("c"), spans.paid(1.0, 9, batch_id="file", request_id="ab" * 16)]
    again += [spans.paid(1.0, late, batch_id="file", request_id="ab" * 16)]
    again += [unread.file_of("c", "file", late), unread.read("file", -late)]
    for number, made in enumerate([unread.calls() + unread.requests() + first, again]):
        spans.write(source := Store(tmp_path / f"{number}.duckdb"), made)
        deliver(bodies_of(source), *both)
    expected = {
        (): (6, 6),
        ("--until", "2026-03-29"): (4, 3),
        ("--since", "2026-05-01"): (1, 0),
        ("--agent", "b"): (1, 0),
    }
    for has_copy in (False, True):
        for flags, figures in expected.items():
            assert check(both, *flags)[0].pick("calls unmetered_requests") == figures
        for name in ("unmetered", "runs", "agents", "timeline", "cost", "calls"):
            check(both, name)
        if not has_copy:
            both[1].cli("setup")


def test_tables_checks_and_exports(both, tmp_path):
    local, remote = both
    ours, theirs = (each.cli("report").split("genai-prices")[1] for each in both)
    stores = r"--db\s+(\\\s+)?\S+"
    assert "Findings" in ours and re.sub(stores, "", ours) == re.sub(stores, "", theirs)
    assert "over" in remote.cli("check", "--max-cost", "1", code=1)
    remote.cli("export", file := str(tmp_path / "fleet.parquet"))
    (copy := Store(tmp_path / "copy.duckdb")).cli("import", file)
    select = "select * exclude (resource_id) from records order by span_id"
    assert differences(local.query(select), copy.query(select))[:4] == []


def test_the_servers_read_routes(both):
    agent = "/observability/agent/support"
    session = f"{agent}/conversation/c1/session/s1"
    paths = [f"{agent}/detail", f"{agent}/conversation", f"{session}/detail", f"{session}/run"]
    paths += [f"/api/v1/{each}" for each in ("activity?server=shop", "activity/usage?window=all")]
    paths += ["/api/v1/metrics/snapshot", "/api/v1/dashboard/run?id=r1"]
    paths += [f"/api/v1/dashboard/{v}?window=all" for v in ("overview", "agents", "tools", "runs")]
    answers = []
    for store in both:
        with serving(store) as client:
            found = {p: client.request("POST" if agent in p else "GET", p) for p in paths}
            assert [each.text for each in found.values() if each.status_code != 200] == []
            answers.append({p: each.json() | {"generated_at": 0} for p, each in found.items()})
            if store is both[1]:
                assert client.get("/healthz").json()["status"] == "ok"
                assert "Poll GET /api/v1/activity" in client.get("/events").json()["detail"]
                assert client.post("/v1/traces").status_code == 501
    assert differences(*answers)[:4] == []


@pytest.mark.usefixtures("one_view")
def test_other_instrumentations_count_once_and_fill_runs_before_and_after_setup(new_remote, store):
    both, made = (store, new_remote()), foreign.traffic()
    made += [span for _, pair in foreign.pairs() for span in pair]
    made += [otlp.span(given, at=-9000 * n) for n, (given, _) in enumerate(foreign.SINGLE, 1)]
    loop = foreign.agent("loop", parentSpanId="22" * 8, spanId="11" * 8, at=-(10**6))
    made += [loop, inner := otlp.span(under=loop, spanId="22" * 8), otlp.chat(under=inner)]
    made += foreign.forest(random.Random(5), 300)
    random.Random(4).shuffle(made)
    deliver([otlp.as_protobuf(*part) for part in (made[:-9], made[:9])], *both)
    for name in ("calls", "runs"):
        check(both, name)
    both[1].cli("setup")
    deliver([otlp.as_protobuf(*made[-30:])], *both)
    for name in ("calls", "runs", "agents", "activity"):
        check(both, name)
    assert {"left", "right", "planner"} < {row["agent_id"] for row in both[1].report("runs")}


def test_setup_changes_no_number_and_its_views_agree(both):
    """It comes last, since reports use the typed table from then on."""
    local, remote = both
    assert "create materialized view" in remote.cli("setup", "--dry-run")
    assert remote.client.rows("show tables") == [["otel_traces"]]
    assert "Copy the spans of" in remote.cli("setup")
    assert "Copy the spans of" not in remote.cli("setup")
    remote.client.run("truncate table otel_traces")
    for name in [*REPORTS, "cost"]:
        check(both, name)
    check(both, "run", "r1")
    ends = ", ".join(
        f"{end} = '{value[:19]}'" for end, value in [("since", DAY[1]), ("until", DAY[3])]
    )
    select = f"select agent_id, total_requests, cost_usd from otel_usage_agent_metrics({ends})"
    agents = local.report("agents", *DAY)
    expected = sorted(list(row.pick("agent_id total_requests cost_usd")) for row in agents)
    assert differences(expected, remote.client.rows(f"{select} order by 1")) == []


def test_metrics_and_check_by(both):
    from prometheus_client.parser import text_string_to_metric_families

    def counts(store):
        with serving(store) as client:
            families = text_string_to_metric_families(client.get("/metrics").text)
        samples = (each for family in families for each in family.samples)
        return {(s.name, *s.labels.values()): s.value for s in samples if "journal" not in s.name}

    local, remote = map(counts, both)
    assert len(local) > 500
    assert remote == pytest.approx(local)
    limits = ["--max-cost=0", "--max-p95=1s", "--max-error-rate=1%", "--max-run-failure-rate=1%"]
    for by in ("user", "tag:tenant"):
        found = (each.cli("check", f"--by={by}", *limits, "--format=json", code=1) for each in both)
        local, remote = (json.JSONDecoder().raw_decode(t[t.index("[") :])[0] for t in found)
        assert len(local) > 3
        assert differences(local, remote)[:4] == []
