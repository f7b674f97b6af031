import re

from support.stores import ROOT

STEPS = """
import os
from otel_usage_exporter.runtime import lifecycle
def add(register, stages):
    for stage in reversed(stages):
        register(stage, lambda name=stage.name: print(name, flush=True))
        register(stage, lambda: 1 / 0)
"""


def test_exit_steps_run_in_their_order_whatever_fails(store):
    done = store.run(STEPS + "add(lifecycle.at_exit, lifecycle.Exit)")
    assert done.stdout.split() == [
        "FINISH_OPEN_CALLS",
        "RECORD_UNANSWERED_TOOLS",
        "WAIT_FOR_PLUGINS",
        "START_OTLP_EXPORT",
        "BOOK_SPEND",
        "FOLD",
        "WAIT_FOR_OTLP_EXPORT",
        "SAVE_PROBLEMS",
        "REMOVE_TEMPORARY_FILES",
    ]
    assert done.stderr.count("a step at exit failed") == 1


def test_fork_steps_run_in_their_order_and_only_in_the_child(store):
    script = "add(lifecycle.after_fork, lifecycle.AfterFork)\nos.wait() if os.fork() else None"
    assert store.run(STEPS + script).stdout.split() == [
        "DISCARD_IDS",
        "REPLACE_LOCKS",
        "RESET_OUTPUTS",
        "FORGET_OPEN_CALLS",
    ]


def test_no_other_module_has_a_hook_of_its_own():
    sources = [*(ROOT / "otel_usage").rglob("*.py"), *(ROOT / "exporter").rglob("*.py")]
    hooks = re.compile(r"register_at_fork|import atexit|\.Finalize\(")
    assert [file.name for file in sources if hooks.search(file.read_text())] == ["lifecycle.py"]
