"""A tool call that a listener saw start has an end, though its app is killed."""

import contextlib
import subprocess
import sys

import pytest

from otel_usage.live.events import COMPLETED, STARTED, Events
from otel_usage_exporter.runtime import processes
from support.commands import until
from support.stores import ROOT

APP = """
import sys
import otel_usage
from support.talk import Talk, tool

with otel_usage.session("s"):
    if "asked" in sys.argv:
        Talk().say("Hi").get("", tool("slow"))
    if "running" in sys.argv:
        with otel_usage.tool("slow"):
            print(flush=True)
            sys.stdin.read()
    else:
        print(flush=True)
        sys.stdin.read()
"""


class Listener:
    def __init__(self, store):
        self.events, self.heard = Events(store.path), []

    def wait_for(self, kind):
        def look():
            self.heard += [e for batch in self.events.poll() for e in batch if "tool" in e.type]
            return [event for event in self.heard if event.type == kind]

        return until(look)


@contextlib.contextmanager
def app(store, *arguments):
    command = [sys.executable, store.write_script(APP), *arguments]
    variables = store.environment(PYTHONPATH=str(ROOT / "tests"))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=variables, **pipes) as process:
        assert process.stdout.readline()
        yield process


@pytest.mark.parametrize(
    ("arguments", "is_killed", "outcome"),
    [
        (["running"], True, ("error", "process_ended")),
        (["asked", "running"], True, ("error", "process_ended")),
        (["asked"], True, (None, None)),
        (["asked"], False, (None, None)),
        (["asked", "running"], False, ("success", None)),
    ],
)
def test_it_ends_under_the_id_of_its_start_and_is_stored_once(store, arguments, is_killed, outcome):
    listeners = Listener(store.made()), Listener(store)
    with app(store, *arguments) as process:
        for each in listeners:
            each.wait_for(STARTED)
        if is_killed:
            process.kill()
        else:
            process.stdin.close()
        for each in listeners:
            each.wait_for(COMPLETED)
    [stored] = store.report("activity")
    assert stored.pick("status error_message") == outcome
    assert stored.pick("tool_name session_id") == ("slow", "s")
    for each in listeners:
        each.wait_for(COMPLETED)
        started, completed = sorted(each.heard, key=lambda event: event.type != STARTED)
        assert (completed.id, completed.payload["id"]) == (started.id, stored["id"])
        assert (completed.payload["status"], completed.payload["error_message"]) == outcome


def test_a_process_of_another_container_is_never_taken_for_ended():
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        pass
    here = processes.own_name().partition(" ")[2]
    assert processes.has_ended(f"{process.pid} {here}")
    assert not processes.has_ended(f"{process.pid} elsewhere")
    assert not processes.has_ended(processes.own_name())
