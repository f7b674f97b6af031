import json
import sys

import pytest

import otel_usage
from support.apps import CALLER
from support.commands import running, until
from support.shop import HOSTILE
from support.talk import Talk


def test_tail_begins_with_the_last_events_and_follows_with_filters(metered):
    for name in ("first", "other"):
        with otel_usage.tool(name, server_name="wanted" if name == "first" else "elsewhere"):
            pass
    options = "--db", str(metered.path), "--server", "wanted"
    with (
        running(metered, "tail", *options, "--format", "json") as as_json,
        running(metered, "tail", *options) as as_lines,
    ):
        until(lambda: "Following" in as_json.errors() and "Following" in as_lines.errors())
        Talk().say("Hi").get("Hello")
        with otel_usage.tool(HOSTILE, server_name="wanted") as call:
            call.fail("declined")
        events = [json.loads(as_json.stdout.readline()) for _ in range(3)]
        assert [(e["payload"]["tool_name"], e["payload"]["status"]) for e in events] == [
            ("first", "success"),
            (HOSTILE, "pending"),
            (HOSTILE, "error"),
        ]
        lines = [as_lines.stdout.readline()]
        while " error " not in lines[-1]:
            lines.append(as_lines.stdout.readline())
    assert "wanted/first" in lines[0]
    assert "<img src=x" in lines[-1]
    assert "\x1b" not in "".join(lines)


def test_top_once_prints_the_snapshot_of_all_processes(store):
    for calls in (1, 2):
        store.run(CALLER + "call()\n" * calls)
    found = json.loads(store.cli("top", "--once", "--format", "json"))
    assert found.keys() == otel_usage.snapshot().keys()
    assert (found["overall"]["input_tokens"], len(found["recent"])) == (9, 3)
    assert found["per_backend"]["models.test:80"]["calls_2xx"] == 3


def test_top_in_a_real_terminal(metered):
    pexpect, pyte = pytest.importorskip("pexpect"), pytest.importorskip("pyte")
    Talk(model="early").say("Hi").get("Hello")
    metered._premake()
    screen, raw = pyte.Screen(110, 24), bytearray()
    stream = pyte.ByteStream(screen)
    environment = metered.environment(OTEL_USAGE_ENABLED=None, TERM="xterm-256color")
    top = pexpect.spawn(
        sys.executable, ["-m", "otel_usage", "top"], env=environment, dimensions=(24, 110)
    )

    def shows(text):
        try:
            raw.extend(data := top.read_nonblocking(1 << 16, timeout=0.05))
            stream.feed(data)
        except pexpect.TIMEOUT:
            return text in "\n".join(screen.display)
        return False

    with top:
        until(lambda: shows("early") and shows("models.test:80"))
        Talk(model="late\x1b]0;owned\x07").say("Hi").get("Hello")
        until(lambda: shows("late"))
        assert screen.title == ""
        top.send("w")
        until(lambda: shows("24h"))
        screen.resize(10, 60)
        top.setwinsize(10, 60)
        until(lambda: shows("q quit") and "q quit" in screen.display[-1])
        top.send("q")
        raw += top.read()
    assert top.exitstatus == 0
    assert raw.rindex(b"\x1b[?1049l") > raw.rindex(b"\x1b[?1049h")  # the screen is given back
