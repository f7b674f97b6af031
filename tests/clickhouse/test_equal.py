"""Every report is the same on DuckDB and on ClickHouse, for spans that went through OTLP."""

import json
import random
from datetime import UTC, datetime, timedelta

import pytest

import otel_usage
from benchmarks.store.generate import generate
from otel_usage.cli.causes import CAUSES
from otel_usage.cli.listings import LISTINGS
from otel_usage.otlp import from_protobuf
from otel_usage_exporter import delivery, entries
from support import otlp, shop
from support.compare import roughly
from support.servers import Server
from support.stores import Store
from support.talk import Talk, tool

END = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=1)
DAY = ("--since", str(END - timedelta(days=2)), "--until", str(END - timedelta(days=1)))


def bodies_of(store):
    with Server(lambda request: (200, {}, b"")) as receiver:
        store.cli("replay", receiver.url, env={"OTEL_USAGE_OTLP_CONTENT": "1"})
    return [request.content for request in receiver.seen]


def live_traffic(store):
    """Retries, hostile names, declared steps, and one session on two machines."""
    store.instrument()
    shop.work()
    Talk().say("Try").fail(0).fail(1).get("", tool("look"), retries=2).give("it").get("Done")
    with otel_usage.run("support", session_id="s1", tags={"tenant": "acme"}):
        skill = {"type": "code", "name": "plan", "args": [{"name": "n", "type": "int"}]}
        with otel_usage.step("think", skill_info=skill, token_usage={"total_tokens": 4}):
            pass
        with otel_usage.run("helper", run_id="sub"):
            Talk(model="gpt-4.1-mini").say("Help").get("Helped")
    otel_usage.uninstrument()
    moved = [entry for entry in store.entries() if entry.attributes.get("otel_usage.run.id") == "r2"]
    for entry in moved:
        entry.resource = entry.resource | {"host.name": "second"}
    return moved


@pytest.fixture(scope="module")
def both(new_remote, tmp_path_factory):
    folder, remote = tmp_path_factory.mktemp("stores"), new_remote()
    local, made, live = (Store(folder / f"{name}.duckdb") for name in ("local", "made", "live"))
    generate(made.path, 3000, days=4, end=END)
    moved = live_traffic(live)
    (folder / "live.duckdb.journal" / "0.sealed").write_bytes(b"".join(map(entries.encode, moved)))
    bodies = bodies_of(made) + bodies_of(live)
    bodies += random.Random(9).sample(bodies, 3)
    for number, body in enumerate(bodies):
        remote.take(body, old_spellings=number % 2)
        delivery.deliver(local.path, list(map(entries.encode, from_protobuf.read(body))))
    assert remote.client.rows("select count() > 4000 from otel_traces") == [[1]]
    return local, remote


def check(both, *arguments):
    local, remote = (store.report(*arguments) for store in both)
    assert local
    assert remote == roughly(local)
    return local


@pytest.mark.parametrize("name", [*LISTINGS, *CAUSES, "cost", "totals", "charges"])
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
        ("run", "r1"),
        ("session", "s1"),
    ],
    ids=" ".join,
)
def test_windows_filters_and_details(both, arguments):
    check(both, *arguments)
