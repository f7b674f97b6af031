"""Every total counts the requests that were not read, and they change no other figure."""

import json

import duckdb
import pytest

import otel_usage_queries as queries
from otel_usage.query.reports.builtin import REPORTS
from otel_usage_exporter.store import reading
from support import spans, unread
from support.stores import Store
from support.unread import DAY

TOTALS = """totals model_metrics backend_metrics key_metrics agent_metrics timeline"""
EVERY_SPAN = ("records", "selected", "scoped", "priced")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    made = Store(tmp_path_factory.mktemp("mixed") / "usage.duckdb")
    spans.write(made, unread.calls() + unread.requests())
    return made


def counts(rows, name):
    return {row[name]: row["unmetered_requests"] for row in rows}


def test_the_view_has_each_with_its_reason_and_owner(mixed):
    rows = mixed.query("from unmetered order by started_at, reason")
    assert [row.pick("reason endpoint batch_id agent_id user_id run_id") for row in rows] == [
        ("unknown_endpoint", "/v1/videos", None, "shop", "bob", "r1"),
        ("unknown_endpoint", "/v1/videos", None, "shop", None, "r1"),
        ("grpc", None, None, "indexer", None, None),
        ("batch_not_read", "/v1/batches", "batch_open", "shop", None, None),
        ("unseen_connection", None, None, "shop", None, None),
    ]


def test_the_rows_of_each_total_add_up(mixed):
    for view in TOTALS.split():
        assert mixed.value(f"select sum(unmetered_requests) from {view}") == 5, view
    for view in ("runs", "session_metrics"):
        assert mixed.value(f"select unmetered_requests from {view}") == 2
    assert counts(mixed.report("models"), "model") == {"gpt-5": 0, "sora-2": 1, None: 4}
    assert counts(mixed.report("cost", "--by", "user"), "user_id") == {"ann": 0, "bob": 1, None: 4}
    days = mixed.report("timeline", "--bucket", "1d")
    assert [row.pick("calls cost_usd unmetered_requests") for row in days] == [
        (1, 1, 2),
        (0, None, 1),
        (1, 2, 2),
    ]


def test_they_change_no_figure_of_any_released_view(store):
    others = {"top_tools", "unmetered", *EVERY_SPAN}
    views = [n for n in queries.views() if not n.startswith("otel_usage_") and n not in others]

    marks = "unmetered_requests", "inclusive_cost_partial", "inclusive_tokens_partial"

    def answers():
        store.query("select 1")
        found = {}
        with reading.open_for_reading(store.path) as connection:
            for view in views:
                names = (relation := connection.sql(f"from {view} order by all")).columns
                rows = [dict(zip(names, row, strict=True)) for row in relation.fetchall()]
                # A row of a total may be there for them alone.
                is_total = view in TOTALS.split()
                kept = [row for row in rows if not is_total or row["calls"]]
                found[view] = [row | dict.fromkeys(marks) for row in kept]
        return found

    spans.write(store, unread.calls())
    before = answers()
    spans.write(store, [*unread.requests(), unread.read("batch_other", 5, **unread.in_run())])
    assert answers() == before
    assert store.value("select count(*) from unmetered") == 5


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--agent shop", 4),
        ("--user ann", 0),
        ("--provider gcp.vertex_ai", 1),
        ("--until 2026-03-29", 2),
        ("--since 2026-03-30", 2),
        ("--model gpt-5", 4),  # those whose model is not known may be of this one
        ("--key k2", 4),
        ("--operation chat --status success", 5),
        ("--tool search", 0),
    ],
)
def test_windows_and_filters(mixed, options, expected):
    for name in ("totals", "unmetered"):
        rows = mixed.report(name, *options.split())
        assert sum(row["unmetered_requests"] for row in rows) == expected


def test_a_total_is_shown_as_a_lower_bound(mixed):
    for arguments in [(), ("cost",), ("agents",), ("backends", "--format", "html")]:
        shown = mixed.cli("report", *arguments).replace("&#8805;", "≥")
        assert "≥$3.00" in shown
        assert "≥200 " in shown
        assert "leave out the cost of 5 unmetered requests." in shown
        assert "otel-usage report unmetered" in " ".join(shown.split())
    for details in [("run", "r1"), ("session", "s1"), ("runs",)]:
        assert "≥$1.00" in mixed.cli("report", *details)
    top = mixed.cli("top", "--once")
    assert "≥$3.00" in top
    assert "5 unmetered requests" in top
    whole = mixed.cli("report", "--user", "ann")
    assert "$3.00" in whole
    assert "≥" not in whole
    assert "metered" not in whole


def test_the_report_and_doctor_give_each_reasons_remedy(mixed):
    rows = mixed.report("unmetered")
    assert counts(rows, "reason") == {
        "unknown_endpoint": 2,
        **dict.fromkeys(["batch_not_read", "grpc", "unseen_connection"], 1),
    }
    assert len({row["remedy"] for row in rows}) == 4
    table = mixed.cli("report", "unmetered", env={"COLUMNS": "300"})
    findings = json.loads(mixed.cli("doctor", "--format", "json"))
    notes = [each for each in findings if each["check"] == "unmetered"]
    assert [each["state"] for each in notes] == ["note"] * 4
    for row, note in zip(rows, notes, strict=True):
        for shown in (table, note["detail"]):
            assert row["remedy"] in shown
            assert (row["batch_id"] or row["endpoint"] or row["backend"]) in shown


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ("--max-cost 9", 2),
        ("--max-error-rate 5%", 2),
        ("--max-cost 9 --allow-unpriced --max-unknown 50%", 2),
        ("--max-cost 9 --model gpt-5", 2),
        ("--max-cost 9 --allow-unmetered", 0),
        ("--max-cost 9 --user ann", 0),
        ("--max-cost 2", 1),
        ("--max-cost 9 --agent indexer --allow-unmetered", 2),
    ],
)
def test_check_cannot_pass_unless_told_to_accept_them(mixed, options, code):
    shown = mixed.cli("check", *options.split(), code=code)
    assert ("--allow-unmetered" in shown) == (code == 2 and "unmetered" not in options)


def test_a_store_with_nothing_else_answers_every_command(store):
    bare = dict.fromkeys(unread.OPENAI)
    spans.write(store, [unread.unmetered(reason="\x1b[2Jnew"), unread.unmetered(0, None, **bare)])
    [total] = store.report()
    assert total.pick("calls cost_usd total_tokens last_used") == (0, None, None, None)
    for arguments in [*((name,) for name in [*REPORTS, "cost"]), (), ("--format", "html")]:
        shown = store.cli("report", *arguments)
        assert "2 unmetered requests" in shown
        assert "\x1b" not in shown
    assert "2 unmetered requests" in store.cli("top", "--once")
    assert "Upgrade" in store.cli("doctor")
    assert "No calls" in store.cli("report", "--agent", "nobody")
    assert "no calls to price" in store.cli("reprice")


@pytest.mark.parametrize("kind", ["parquet", "csv", "jsonl"])
def test_they_and_batches_survive_an_export(store, tmp_path, kind):
    done = [unread.sent("done"), unread.result("done", 1, 9), unread.read("done", 9)]
    spans.write(store, unread.requests() + done)
    store.cli("export", file := str(tmp_path / f"spans.{kind}"))
    (copy := Store(tmp_path / "copy.duckdb")).cli("import", file)
    for view, count in {"unmetered": 5, "calls": 1}.items():
        rows = copy.query(select := f"from {view} order by span_id")
        assert (len(rows), rows) == (count, store.query(select))


def test_they_are_erased_with_their_user_and_archived_with_their_day(store):
    spans.write(store, [unread.unmetered(user_id="bob"), *unread.requests()[2:]])
    store.cli("prune", "--user", "bob")
    assert store.value("select count(*) from unmetered") == 3
    until = str(spans.START.replace(day=30, hour=0))
    store.cli("prune", "--before", until, env={"OTEL_USAGE_ARCHIVE": "1"})
    assert [store.report(*more)[0]["unmetered_requests"] for more in [(), ("--archive",)]] == [2, 3]


def test_plain_duckdb_sees_them_through_a_window(mixed):
    mixed.query("select 1")
    with duckdb.connect(mixed.path, read_only=True) as plain:
        since = spans.START.timestamp() + DAY
        found = plain.sql(f"select count(*) from unmetered(since := to_timestamp({since}))")
        assert found.fetchall() == [(3,)]
