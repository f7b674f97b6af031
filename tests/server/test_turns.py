"""Reads overlap, and folds still get their turn."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from otel_usage.query.reports.totals import fetch_totals
from otel_usage.server import turns
from otel_usage.server.store import Store
from otel_usage_exporter import journal
from otel_usage_exporter.settings import Settings
from support import spans
from support.commands import until


def cost_in(opened):
    with opened.reading() as source:
        return fetch_totals(source)["cost_usd"]


def test_a_read_that_lasts_holds_up_no_other_and_new_spans_are_seen_and_then_folded(store):
    spans.write(store, [spans.paid(1)])
    opened = Store(store.made().path, Settings())
    with opened.folds.running(), ThreadPoolExecutor(4) as pool:
        with opened.reading() as slow:
            spans.write(store, [spans.paid(2)])
            opened.folds.request()
            assert list(pool.map(cost_in, [opened] * 8, timeout=120)) == [3] * 8
            assert fetch_totals(slow)["cost_usd"] == 1
        until(lambda: not journal.segments(store.path))
    assert store.value("select count(*) from calls") == 2


def test_reads_beside_a_writer_never_fail_or_count_twice(store):
    opened, seen = Store(store.made().path, Settings()), []
    with ThreadPoolExecutor(4) as pool:
        for written in range(1, 9):
            spans.write(store, [spans.paid(1)])
            seen += [(written, pool.submit(cost_in, opened)) for _ in range(3)]
            seen[-3][1].result()
        assert all(written <= cost.result() <= 8 for written, cost in seen)


def test_requests_for_one_result_make_it_once(store):
    opened, made, release = Store(store.made().path, Settings(cache_ttl=600)), [], threading.Event()

    def read(source):
        made.append(release.wait(60))
        return {}

    with ThreadPoolExecutor(3) as pool:
        same = [pool.submit(opened.cached, "slow", read) for _ in range(3)]
        assert opened.cached("other", lambda source: {"quick": True})["quick"]
        release.set()
        assert len({each.result()["generated_at"] for each in same}) == len(made) == 1


def test_a_fold_keeps_reads_out():
    taken = turns.Turns()
    with taken, pytest.raises(TimeoutError), taken.reading(timeout=0):
        pass


@pytest.mark.parametrize("is_chain", [True, False])
def test_only_a_long_chain_of_reads_makes_the_next_wait_for_a_gap(monkeypatch, is_chain):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(turns, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(turns, "_LONGEST_WITHOUT_GAP_SECONDS", 1000)
    taken, first, second = turns.Turns(), contextlib.ExitStack(), contextlib.ExitStack()

    def read():
        with taken.reading():
            pass

    first.enter_context(taken.reading())
    clock.now = 999
    second.enter_context(taken.reading())
    clock.now = 1001
    if is_chain:
        first.close()
    (third := threading.Thread(target=read)).start()
    third.join(0.2 if is_chain else 60)
    assert third.is_alive() == is_chain
    first.close()
    second.close()
    third.join(60)
    assert not third.is_alive()
