import os
import shutil
import signal
import subprocess
import sys
import textwrap

import pytest

from otel_usage_exporter import journal
from otel_usage_exporter.store import reading
from support import spans
from support.apps import CALLER, assert_stored_once
from support.killed_folds import FOLD
from support.stores import ROOT, Store

# Two views are enough to be killed amid, and all of them would take most of the time.
FEW_VIEWS = """
import otel_usage_queries as queries
queries.view_statements = lambda few=queries.view_statements()[:4]: few
"""


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_every_finished_call_survives_a_kill(store, number):
    script = store.write_script(CALLER + "while True: call(); os.write(1, b'.')")
    environment = store.environment(OTEL_USAGE_PERSIST_INTERVAL="0.05")
    with subprocess.Popen([sys.executable, script], env=environment, stdout=subprocess.PIPE) as app:
        finished = len(app.stdout.read(1500))
        app.send_signal(number)
        finished += len(app.stdout.read())
    [total] = store.report()
    assert total["calls"] - finished in (0, 1)  # one may have ended just before its dot


def test_every_call_survives_os_exit(store):
    store.run(CALLER + "call(); call(); os._exit(0)")
    assert_stored_once(store, 2)


def later_version(tmp_path):
    """This package with one more migration."""
    shutil.copytree(ROOT / "queries", tmp_path / "later")
    migrations = tmp_path / "later" / "otel_usage_queries" / "migrations"
    (migrations / "999_more.sql").write_text("-- More.\nalter table spans add column more int;")
    return str(tmp_path / "later")


@pytest.mark.slow
@pytest.mark.parametrize("job", ["create", "migrate and sweep"])
def test_a_fold_that_is_killed_at_any_step_is_completed_by_the_next(tmp_path, job):
    (tmp_path / "first").mkdir()
    store, variables = Store(tmp_path / "first" / "usage.duckdb"), {"OTEL_USAGE_ENABLED": None}
    spans.write(store, [spans.span(at, record="step") for at in range(5)])
    if job != "create":
        reading.fold_now(store.path)
        variables["PYTHONPATH"] = later_version(tmp_path)
        spans.write(store, [spans.span(at, record="step") for at in range(5, 10)])
        spans.policy.publish(store.path, spans.Settings(max_records=4, archive=True))
    steps = int(store.run(FEW_VIEWS + FOLD, store.path.parent, **variables).stdout)
    assert 10 < steps < 199
    complete = """
        import pathlib, sys
        from otel_usage_exporter import journal
        from otel_usage_exporter.store import archive_reader, reading
        for number in range(1, int(sys.argv[1]) + 1):
            store = pathlib.Path("..", str(number), "usage.duckdb").resolve()
            reading._fold_under_lock(store, True)
            with reading.open_for_reading(store) as connection:
                archive_reader.ArchiveReader(connection, store).cover(None, None)
                count = "select (select count(*) from usage.main.spans), count(*) from spans"
                print(*connection.sql(count).fetchall()[0], len(journal.segments(store)))
    """
    lines = store.run(
        FEW_VIEWS + textwrap.dedent(complete), str(steps), **variables
    ).stdout.splitlines()
    assert lines == ["5 5 0" if job == "create" else "4 10 0"] * steps


def test_two_versions_share_a_store(store, tmp_path):
    later = {"PYTHONPATH": later_version(tmp_path)}
    for version in ({}, later, {}):
        store.run(
            CALLER + "call(); import otel_usage; otel_usage.flush()",
            OTEL_USAGE_PERSIST_INTERVAL="30",
            **version,
        )
    assert "Upgrade otel-usage" in store.cli("report", code=1)
    command = [
        sys.executable,
        "-m",
        "otel_usage",
        "sql",
        "--format=csv",
        "select calls from totals",
    ]
    assert subprocess.check_output(command, env=store.environment(**later)).split() == [
        b"calls",
        b"3",
    ]


def test_a_later_versions_journal_lines_are_left_for_it(store):
    spans.write(store, [spans.span()])
    (journal.folder_of(store.path) / "later.jsonl").write_text('{"v": 2, "entry": "new"}\n')
    assert_stored_once(store, 1)
    assert [os.path.getsize(path) for path in journal.segments(store.path)] == [25]  # noqa: PTH202
