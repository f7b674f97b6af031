"""How long the server waits between two folds."""

import contextlib

import duckdb

from otel_usage.server import background_folds
from otel_usage.server.background_folds import BackgroundFolds
from otel_usage_exporter import journal
from otel_usage_exporter.journal import delivery, launch
from otel_usage_exporter.journal.sink import entry_of
from otel_usage_exporter.schema import entries
from support import spans


def receive(store):
    delivery.deliver(store.path, [entries.encode(entry_of(spans.span()))])


def pauses(store, count):
    folds, pause = BackgroundFolds(store.made().path, contextlib.nullcontext()), 1.0
    for _ in range(count):
        pause = folds._next_pause(pause, has_moved=folds._fold(60))
        yield pause


def test_spans_that_arrive_during_a_fold_do_not_put_off_the_next(store, monkeypatch):
    def fold_and_receive(*arguments, fold=launch.run_fold):
        fold(*arguments)
        receive(store)

    monkeypatch.setattr(launch, "run_fold", fold_and_receive)
    receive(store)
    assert list(pauses(store, 2)) == [1, 1]
    monkeypatch.setattr(background_folds, "_ENOUGH_BYTES", journal.size(store.path) // 2)
    assert list(pauses(store, 1)) == [0.1]


def test_it_backs_off_while_another_program_holds_the_file(store):
    receive(store)
    each = pauses(store, 3)
    with duckdb.connect(store.made().path):
        assert (next(each), next(each)) == (2, 4)
    assert (next(each), journal.segments(store.path)) == (1, [])
