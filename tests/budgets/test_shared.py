import asyncio
import contextlib
import json
import os
import random
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import pytest

import otel_usage
from otel_usage.budgets import ledgers, periods
from otel_usage_exporter import journal
from otel_usage_exporter.settings import limits
from support import answers
from support.budgets import ANSWER, SCRIPT, URL, call, sent, standing
from support.commands import listening, until
from support.servers import Server


def test_each_value_has_its_own_limit_and_a_named_one_replaces_the_general(store, ledger):
    store.instrument(budget="user/month:2usd,user=Ann/month:5usd,user=bob/month:1calls")
    assert [sent(9, user) for user in ("ann", "Ann", "bob", "ann")] == [2, 4, 1, 0]
    assert sent(9) == 9
    with pytest.raises(otel_usage.BudgetExceeded) as raised:
        call("ann")
    assert vars(raised.value) == {
        "scope": "user=ann/month",
        "unit": "usd",
        "limit": 2,
        "spent": 2.5,
    }
    rows = {row.pick("budget unit"): row for row in store.report("budgets")}
    assert rows["user=Ann/month", "usd"].pick("limit spent left state") == (5, 5, 0, "blocking")
    assert rows["user=bob/month", "usd"].pick("limit spent left state") == (2, 1.25, 0.75, "ok")
    resets_at = datetime.fromisoformat(rows["user=bob/month", "calls"]["resets_at"])
    assert resets_at == (datetime.now(UTC).replace(day=1) + timedelta(31)).replace(
        day=1, hour=0, minute=0, second=0, microsecond=0
    )
    assert standing(store, "--user", "ann") == {"user=ann/month": 2.5}
    assert "user=Ann/month" in store.cli("report", "budgets")
    assert "takes no --since" in store.cli("report", "budgets", "--since", "1d", code=2)


def test_tags_agents_keys_and_calls_without_a_user(store, ledger, monkeypatch):
    monkeypatch.setenv("OTEL_RESOURCE_ATTRIBUTES", "tenant=house")
    limit = "tag.tenant/week:2Mtokens,user=/month:3calls,agent/month:6calls,key/month:99calls"
    store.instrument(budget=limit, agent="shop")
    assert [sent(9, tenant="a"), sent(9, tenant="b"), sent(9, "ann")] == [2, 1, 2]
    assert sent(9, "\ud800 '\"", tenant="c") == 1
    found = standing(store)
    assert (found["tag.tenant=house/week"], found["agent=shop/month"]) == (2 * 10**6, 6)


def test_a_refusal_counts_against_nothing(store, ledger):
    store.instrument(budget="user/month:1calls,all/month:9calls,day:3calls")
    assert [sent(5, user) for user in "aaabcd"] == [1, 0, 0, 1, 1, 0]
    assert standing(store)["all/month"] == 3


def test_threads_forks_and_restarts_share_an_exact_limit(store, ledger):
    script = f"""{SCRIPT}
from concurrent.futures import ThreadPoolExecutor
import multiprocessing
def work(_):
    with ThreadPoolExecutor(4) as pool:
        return sum(pool.map(sent, [int(sys.argv[1])] * 4))
first = sent(1)
with multiprocessing.get_context("fork").Pool(3) as pool:
    print(first + sum(pool.map(work, range(3))))
"""
    runs = [store.run(script, n, OTEL_USAGE_BUDGET="all/month:200calls") for n in ("5", "50", "5")]
    assert [(int(each.stdout), each.stderr) for each in runs] == [(61, ""), (139, ""), (0, "")]


def test_the_spend_of_a_finished_call_survives_a_kill(store, ledger):
    script = f"{SCRIPT}print(sent(2), flush=True); os.kill(os.getpid(), 9)"
    runs = [store.run(script, code=-9, OTEL_USAGE_BUDGET="all/month:3usd") for _ in range(3)]
    assert [int(each.stdout) for each in runs] == [2, 1, 0]


@pytest.mark.slow
def test_eight_workers_that_are_killed_at_random_stop_at_the_limit(store, ledger, server):
    """A worker that dies between the count and the send has used that call, unseen."""
    script = store.write_script("""
        import sys, time, httpx, otel_usage
        def call(user):
            with otel_usage.session("s", user_id=user):
                httpx.post(sys.argv[1], json={"model": "m", "note": user}, verify=False)
        try:
            while True:
                call("ann")
        except otel_usage.BudgetExceeded:
            call("bob")
            otel_usage.flush()
    """)
    chance, workers, kills, is_calm = random.Random(3), {}, [], threading.Event()

    def answer(request):  # a worker is killed while its call is in flight
        pid = int(request.path.rpartition("=")[2])
        if request.json["note"] == "ann" and not is_calm.is_set() and chance.random() < 0.06:
            kills.append(pid)
            os.kill(workers[pid].pid, signal.SIGKILL)
        if len(server.seen) > 120:  # nor in the middle of an alert, which would then be repeated
            is_calm.set()
        return answers.provider(request)

    def keep_running(number):
        while True:
            command = [sys.executable, script, f"{server.chat}?worker={number}"]
            workers[number] = subprocess.Popen(command, env=environment)
            if (code := workers[number].wait(120)) != -signal.SIGKILL:
                return code

    server.answer = answer
    with Server(lambda _: (200, {}, b"ok")) as hook, ThreadPoolExecutor(8) as pool:
        environment = store.environment(
            OTEL_USAGE_BUDGET="user/month:200calls", OTEL_USAGE_ALERT_URL=hook.url
        )
        assert list(pool.map(keep_running, range(8))) == [0] * 8
    assert len(kills) > 2
    assert [request.json["note"] for request in server.seen].count("ann") == 200
    assert standing(store) == {"user=ann/month": 200, "user=bob/month": 8}
    alerts = sorted((each.json["budget"], each.json["threshold"]) for each in hook.seen)
    assert alerts == [("user=ann/month", 0.8), ("user=ann/month", 1)]


def test_a_new_budget_starts_from_the_store_without_duckdb_in_the_app(store, ledger, monkeypatch):
    store.made().run(f"{SCRIPT}sent(3, 'ann'); sent(1, 'bob')")
    monkeypatch.setenv("OTEL_USAGE_BUDGET", "user/month:5calls")
    assert standing(store) == {"user=ann/month": 3, "user=bob/month": 1}
    script = f"{SCRIPT}print(sent(9, 'ann'), sent(2, 'bob'), 'duckdb' in sys.modules)"
    assert store.run(script).stdout == "2 2 False\n"
    done = store.run(script, OTEL_USAGE_BUDGET="user/month:7usd")  # its blocked call was free
    assert (done.stdout, done.stderr) == ("1 2 False\n", "")


def test_a_table_is_reloaded_and_keeps_its_valid_limits(store, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("otel_usage_exporter.settings.reload.POLL_SECONDS", 0)
    monkeypatch.setenv("OTEL_USAGE_CONFIG", str(config := tmp_path / "usage.toml"))
    many = "".join(f'"user=customer {n}/month" = "{n}calls"\n' for n in range(500))
    config.write_text(f'[budget]\n{many}"user/year" = "1usd"\n"user=a,b/day" = ["1calls", "9usd"]')
    store.instrument()
    assert [sent(9, user) for user in ("customer 2", "a,b", "ann")] == [2, 1, 9]
    assert "'user/year:1usd' is not a limit" in caplog.text
    assert "user/year" in store.cli("doctor", code=1)
    config.write_text('[budget]\n"user/month" = "10calls"')
    assert [sent(9, user) for user in ("customer 2", "ann")] == [8, 1]


def test_a_limit_that_only_warns(store, ledger):
    store.instrument(budget={"user/month": "2calls,warn", "all/month": "5calls"})
    assert sent(9, "ann") == 5
    decisions = [json.loads(row["details"]) for row in store.spans("activity")]
    found = [(each["decision"], each["scope"], each["spent"]) for each in decisions]
    assert found == [("warn", "user=ann/month", 2), ("block", "all/month", 5)]


def test_a_new_period_starts_at_zero(store, monkeypatch):
    store.instrument(budget="all/hour:2calls", budget_tz="asia/kolkata")
    assert sent(9) == 2
    assert datetime.fromisoformat(store.report("budgets")[0]["resets_at"]).minute == 30
    real = time.time_ns
    monkeypatch.setattr(time, "time_ns", lambda: real() + 3600 * 10**9)
    monkeypatch.setattr(time, "time", lambda: real() / 1e9 + 3600)
    assert sent(9) == 2


@pytest.mark.parametrize("name", ["UTC", "America/New_York", "Asia/Kathmandu", "America/Havana"])
def test_periods_follow_each_other_without_a_gap(name):
    zone, chance = ZoneInfo(name), random.Random(name)
    changes = [datetime(2026, *day, tzinfo=UTC).timestamp() for day in ((3, 8), (11, 1), (12, 31))]
    for _ in range(400):
        moment = chance.choice(changes) + chance.uniform(-86_400, 86_400)
        for period, label in {
            "day": "%F",
            "week": "%G-%V",
            "month": "%Y-%m",
            "hour": "%H%z",
        }.items():
            start, end = periods.bounds(period, moment, zone)
            times = start - 1, start, moment, end - 1, end
            before, *within, after = (f"{datetime.fromtimestamp(t, zone):{label}}" for t in times)
            assert start <= moment < end
            assert before != within[0] == within[1] == within[2] != after


def test_shared_limits_as_people_write_them():
    found, faults = limits.read("User=a/b:c@X/Day = $5; TAG.Tenant/month:1k tokens,all=x/day:1usd")
    assert [(each.name(), each.unit, each.amount) for each in found] == [
        ("user=a/b:c@X/day", "usd", 5),
        ("tag.Tenant/month", "tokens", 1000),
    ]
    assert len(faults) == 1
    [only], [fault] = limits.read("run:1,000calls,2usd", "run")
    assert (only.amount, "'run:1,000calls'" in fault) == (2, True)
    assert [each.amount for each in limits.parse("$2,500calls", "run")] == [2, 500]


@contextlib.contextmanager
def outage(store, redis_server):
    """The file is locked, or the server takes requests and answers none."""
    if redis_server:
        redis_server.process.send_signal(signal.SIGSTOP)
        yield
        redis_server.process.send_signal(signal.SIGCONT)
        return
    holder = (
        "import sqlite3, sys\n"
        "(c := sqlite3.connect(sys.argv[1], timeout=60)).execute('begin immediate')"
    )
    command = [sys.executable, "-c", f"{holder}; print(flush=True); input()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, ledgers.file_of(store.path)], **pipes) as process:
        process.stdout.readline()
        yield
        process.communicate(b"\n")


def test_calls_go_on_in_an_outage_and_are_booked_once_after_it(store, ledger, caplog):
    store.instrument(budget="all/month:3calls,user/month:99usd")
    call("ann")
    with outage(store, ledger):
        assert sent(5, "ann") == 5
    until(lambda: standing(store) == {"all/month": 6, "user=ann/month": 7.5})
    until(lambda: sent(1) == 0)
    assert caplog.text.count("cannot be used") == 1
    assert "hunter2" not in caplog.text


def test_what_a_process_could_not_book_is_booked_by_the_next(store, ledger, monkeypatch):
    monkeypatch.setenv("OTEL_USAGE_BUDGET", "all/month:5calls")
    store.run(f"{SCRIPT}sent(1)")
    with outage(store, ledger):
        assert store.run(f"{SCRIPT}print(sent(3))").stdout == "3\n"
    assert store.run(f"{SCRIPT}print(sent(9))").stdout == "1\n"


def test_failing_closed(store, ledger):
    store.instrument(budget="user/month:3calls", budget_fail_closed=True)
    call("ann")
    with outage(store, ledger):
        with pytest.raises(otel_usage.CallBlocked, match="FAIL_CLOSED"):
            call("ann")
        call()  # no limit holds for it
    assert [row["error"] for row in store.spans()] == [None, "ledger_unavailable", None]


def test_a_locked_ledger_does_not_stall_the_event_loop(store, monkeypatch):
    """Only the loop releases the lock, so a call that blocked the loop would find it down."""
    store.instrument(budget="all/month:1calls", budget_fail_closed=True)
    call()
    holder = sqlite3.connect(ledgers.file_of(store.path))

    async def main():
        transport = httpx.MockTransport(lambda _: httpx.Response(200, json=ANSWER))
        async with httpx.AsyncClient(transport=transport) as client:
            holder.execute("begin immediate")
            asyncio.get_running_loop().call_soon(holder.rollback)
            await client.post(URL, json={"model": "m"})

    with contextlib.closing(holder), pytest.raises(otel_usage.BudgetExceeded):
        asyncio.run(main())


def test_a_damaged_ledger_harms_no_call_and_doctor_says_what_to_do(store, monkeypatch):
    journal.make_folder(store.path)
    ledgers.file_of(store.path).write_bytes(b"rubbish" * 999)
    monkeypatch.setenv("OTEL_USAGE_BUDGET", "all/month:1calls")
    assert store.run(f"{SCRIPT}print(sent(3))").stdout == "3\n"
    assert "delete it" in store.said("doctor", code=1)
    ledgers.file_of(store.path).unlink()
    assert store.run(f"{SCRIPT}print(sent(3))").stdout == "0\n"
    assert standing(store) == {"all/month": 3}


def test_the_proxy_shares_the_ledger_and_a_call_through_it_counts_once(store, ledger, server):
    limit = "user/month:3calls,all/month:99calls"
    store.instrument(budget=limit)
    with listening(store, "proxy", f"--upstream=a={server.url}", OTEL_USAGE_BUDGET=limit) as url:

        def status(user):
            body = {"model": "m", "user": user, "messages": []}
            with contextlib.suppress(otel_usage.BudgetExceeded):
                return httpx.post(f"{url}/a/v1/chat/completions", json=body).status_code

        call("ann")
        assert [status(user) for user in ("bob", "ann", "ann", "ann", "bob")] == [
            *(200, 200, 200, 402, 200)
        ]
    assert standing(store) == {"user=ann/month": 3, "user=bob/month": 2, "all/month": 5}


def test_erasing_a_user_reaches_the_ledger(store, ledger):
    who, limit = "ann@example.com", "user=ann@example.com/month:2calls,all/month:9calls"
    with Server(lambda _: (200, {}, b"")) as hook:
        variables = {"OTEL_USAGE_BUDGET": limit, "OTEL_USAGE_ALERT_URL": hook.url}
        store.run(f"{SCRIPT}sent(3, {who!r})", **variables)
    store.cli("prune", "--user", who)
    files = [file for file in journal.folder_of(store.path).rglob("*") if file.is_file()]
    assert [file.name for file in files if who.encode() in file.read_bytes()] == []
    assert standing(store) == {"all/month": 2}
    assert store.run(f"{SCRIPT}print(sent(3, {who!r}))", OTEL_USAGE_BUDGET=limit).stdout == "2\n"


def test_an_app_without_a_shared_limit_loads_no_ledger(store):
    script = f"{SCRIPT}sent(1); print('sqlite3' in sys.modules)"
    assert store.run(script, OTEL_USAGE_BUDGET="day:5calls").stdout == "False\n"
    assert not ledgers.file_of(store.path).exists()


def test_the_apps_own_timeout_reaches_it_while_a_call_waits_for_the_ledger(store, ledger):
    def time_is_up(*_):
        raise TimeoutError("the app's")

    store.instrument(budget="all/month:9calls")
    call()
    before = signal.signal(signal.SIGALRM, time_is_up)
    try:
        with outage(store, ledger), pytest.raises(TimeoutError, match="the app's"):
            signal.setitimer(signal.ITIMER_REAL, 0.5)
            call()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
