"""No span, and no file of another user's, stops the folds."""

import os
import shutil
import stat
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import pytest

from otel_usage_exporter import journal
from otel_usage_exporter.store import fold, reading, staging
from support import foreign, otlp
from support.apps import CALLER, assert_stored_once
from support.stores import Store

DAY_MS = 86_400_000


@pytest.mark.slow
@pytest.mark.parametrize("is_one_trace", [False, True])
def test_a_long_or_late_span_is_folded_beside_a_day_of_calls(store, monkeypatch, is_one_trace):
    otlp.deliver(store, first := otlp.chat())
    assert store.value("select count(*) from calls") == 1
    with duckdb.connect(store.path) as connection:
        connection.execute(
            f"""insert into spans select s.* replace (
                {"trace_id" if is_one_trace else "uuid()"} as trace_id, hash(i) as span_id,
                uuid() as request_id, started_at - to_milliseconds((300000 - i) * 280) as started_at
            ) from (from spans) as s, range(300000) as r(i)"""
        )
    monkeypatch.setattr(fold, "MEMORY_LIMIT", "100MB")
    monkeypatch.setattr(fold, "_FAULTS_OF_A_BATCH", ())  # it must not even need to be split
    day_long = otlp.span(at=-DAY_MS, ms=DAY_MS, traceId=first["traceId"])
    otlp.deliver(store, day_long, foreign.ours((7, 7), at=-DAY_MS // 2), otlp.chat(at=5000))
    assert reading.fold_now(store.path) is None
    assert store.value("select count(*) from spans") == 300_004


def test_a_batch_that_fails_is_split_and_what_still_fails_is_set_aside(store):
    otlp.deliver(store, otlp.chat((1, 1)))
    assert store.value("select count(*) from calls") == 1
    with duckdb.connect(store.path) as connection:  # a user's own index makes one span fail
        connection.execute("create unique index mine on spans (input_tokens)")
    for tokens in ([2, 3], [4, 5, 1, 6, 7], [8]):
        otlp.deliver(store, *(otlp.chat((each, 1)) for each in tokens))
    assert store.value("select sum(input_tokens) from calls") == sum(range(9))
    [aside] = journal.folder_of(store.path).glob("*.set-aside")
    assert b'input_tokens":1,' in aside.read_bytes()
    assert (len(aside.read_bytes().splitlines()), journal.segments(store.path)) == (1, [])
    assert "1 record could not be stored" in store.cli("report")


def test_nothing_is_set_aside_when_the_store_is_at_fault(store, monkeypatch):
    def out_of_memory(_):
        raise duckdb.OutOfMemoryException("whatever the batch")

    otlp.deliver(store, otlp.chat(), otlp.chat())
    with monkeypatch.context() as patch:
        patch.setattr(staging, "_merge_observers", out_of_memory)
        assert "whatever the batch" in reading.fold_now(store.made().path)
    assert store.value("select count(*) from calls") == 2


def test_a_backlog_that_stays_warns_the_app_and_fails_doctor(store):
    folding = {"OTEL_USAGE_PERSIST_INTERVAL": None}
    app = CALLER + "call(); import otel_usage; otel_usage.flush()"
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1], True); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, store.made().path], **pipes) as holder:
        holder.stdout.readline()
        assert store.run(app, **folding).stderr == ""
        for segment in journal.segments(store.path):
            os.utime(segment, (time.time() - 4000,) * 2)
        assert "spans are piling up" in store.run(app, **folding).stderr
        assert "waiting, which reports include" in store.said("doctor", code=1)
        holder.communicate(b"\n")
    assert_stored_once(store, 2)


ANN, BOB, TEAM, ROOT = 61001, 61002, 61000, 0
# It loads all that it needs and then gives up root, since others may not read this Python.
AS_USER = f"""
{CALLER}
import pathlib, otel_usage
from otel_usage.cli import main
from otel_usage_exporter.store import reading
user, store, *actions = sys.argv[1:]
def act(action, store):
    if action == "call":
        otel_usage.instrument(db=store); call()
    elif action == "fold":
        assert reading.fold_now(pathlib.Path(store)) is None
    else:
        main([*action.split(), "--db", store], standalone_mode=False)
with open(os.devnull, "w") as sys.stdout:
    for action in ("call", "fold", "report"):
        act(action, os.environ["OTEL_USAGE_DB"])
sys.stdout = sys.__stdout__
os.setgroups([{TEAM}]); os.setgid(int(user)); os.setuid(int(user))
for action in actions:
    act(action, store)
"""


@pytest.fixture
def as_user(store):
    """Runs actions on a store in a folder that other users can reach, and gives the output."""
    probe = subprocess.run([sys.executable, "-c", f"import os; os.setuid({ANN})"])
    if probe.returncode:
        pytest.skip("needs root, to act as several users")
    folder = Path(tempfile.mkdtemp(dir="/tmp"))

    def run(user, *actions, **variables):
        return store.run(AS_USER, str(user), run.store.path, *actions, **variables).stdout

    run.store = Store(folder / "usage.duckdb")
    yield run
    shutil.rmtree(folder)


def owners_and_modes(store):
    found = (path.stat() for path in store.path.parent.rglob("*"))
    return {(each.st_uid, stat.S_IMODE(each.st_mode)) for each in found}


@pytest.mark.slow
def test_what_root_makes_belongs_to_the_stores_owner(as_user):
    os.chown(as_user.store.path.parent, ANN, ANN)
    as_user(ROOT, "call", "fold", "call", OTEL_USAGE_USER="gone")
    as_user(ROOT, "prune --user gone", "call")
    assert owners_and_modes(as_user.store) == {(ANN, 0o600), (ANN, 0o700)}
    assert "Calls    2 " in as_user(ANN, "call", "report")


@pytest.mark.slow
def test_a_group_shares_a_setgid_folder_and_an_unreadable_segment_is_counted(as_user):
    store = as_user.store
    os.chown(store.path.parent, ROOT, TEAM)
    store.path.parent.chmod(0o2770)
    as_user(ANN, "call", "fold", "call")
    assert "Calls    3 " in as_user(BOB, "call", "report", "call")
    journal.segments(store.path)[0].chmod(0o600)
    report = " ".join(as_user(ANN, "call", "report").split())
    assert "Calls 4 " in report
    assert "1 journal file of another user cannot be read" in report


@pytest.mark.parametrize("mode", [0o1777, 0o3777, 0o770, 0o2750])
def test_anywhere_else_a_store_is_private(store, mode):
    store = Store(store.path.parent / "folder/usage.duckdb")
    store.path.parent.mkdir()
    store.path.parent.chmod(mode)
    otlp.deliver(store, otlp.chat())
    assert reading.fold_now(store.path) is None
    otlp.deliver(store, otlp.chat())
    assert {mode & 0o777 for _, mode in owners_and_modes(store)} == {0o600, 0o700}
