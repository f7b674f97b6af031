import asyncio
import json
from importlib.metadata import version

import httpx
import pytest
from opentelemetry.sdk.trace import TracerProvider

import otel_usage
from otel_usage import integrations
from otel_usage.integrations import Integration, registry
from support import answers, wire
from support.apps import CALLER

URL = "http://models.test/v1/chat/completions"


def work():
    with TracerProvider().get_tracer("app").start_as_current_span("invoke_agent writer"):
        wire.post(httpx, URL, answers.ASK, answers.completion())


@pytest.mark.parametrize(
    ("disable", "calls", "runs"),
    [("", 1, 1), ("httpx", 0, 1), (" Agent_Spans ", 1, 0), (["httpx", "agent-spans"], 0, 0)],
)
def test_each_is_switched_off_by_its_name(store, disable, calls, runs):
    store.instrument(disable=disable)
    work()
    assert (len(store.spans()), len(store.spans("run"))) == (calls, runs)


@pytest.mark.parametrize(("disable", "tools"), [("", 1), ("mcp", 0)])
def test_so_is_mcp(store, disable, tools):
    mcp = pytest.importorskip("mcp")
    from mcp.server.mcpserver import MCPServer

    server = MCPServer("kit")
    server.add_tool(lambda: "new", name="add")

    async def call():
        async with mcp.Client(server) as client:
            await client.call_tool("add", {})

    store.instrument(disable=disable)
    asyncio.run(call())
    assert len(store.spans("tool")) == tools


def test_new_settings_take_one_out_and_put_it_back(store):
    own = httpx.Client._send_single_request
    for disable in ("", "httpx", ""):
        store.instrument(disable=disable)
        assert (httpx.Client._send_single_request is own) == bool(disable)
        work()
    otel_usage.uninstrument()
    assert (httpx.Client._send_single_request, len(store.spans())) == (own, 2)


def test_an_unknown_name_warns_and_the_rest_hold(store):
    done = store.run(CALLER + "call()", OTEL_USAGE_DISABLE="htpx,mcp")
    assert "names 'htpx', but the integrations are httpx, urllib3, " in done.stderr
    assert len(store.spans()) == 1


@pytest.mark.parametrize(
    ("lowest", "cause"),
    [("9999", "it needs pytest 9999 or later"), ("1", "it does not fit pytest: AttributeError")],
)
def test_one_that_cannot_be_installed_leaves_the_others_on(
    store, monkeypatch, reported, lowest, cause
):
    unfit = Integration(f"unfit-{lowest}", "transports.httpx", ("pytest",), {"pytest": lowest})
    monkeypatch.setattr(registry, "INTEGRATIONS", [unfit, *integrations.INTEGRATIONS])
    store.instrument()
    work()
    [(kind, message)] = reported
    assert (kind, cause in message) == (f"integration_failed:{unfit.name}", True)
    assert len(store.spans()) == 1
    otel_usage.uninstrument()
    reported.clear()


def listed_by_doctor(store, disable, code=0):
    printed = store.cli(
        "doctor", "--format", "json", env={"OTEL_USAGE_DISABLE": disable}, code=code
    )
    rows = json.loads(printed)
    return [(row["state"], row["detail"]) for row in rows if row["check"] == "integration"]


def test_doctor_lists_each_with_its_state_and_version(store):
    pytest.importorskip("mcp")
    listed = listed_by_doctor(store, "mcp")
    names = [each.name for each in integrations.INTEGRATIONS]
    *present, (_, absent) = listed
    named = [detail.partition(":")[0] for _, detail in present]
    named += absent.removeprefix("not installed, so not needed: ").removesuffix(".").split(", ")
    assert sorted(named) == sorted(names)
    assert set(listed) >= {
        ("ok", f"httpx: on, for httpx {version('httpx')} and httpx2 {version('httpx2')}."),
        ("ok", f"urllib3: on, for urllib3 {version('urllib3')}."),
        ("note", f"mcp: disabled by OTEL_USAGE_DISABLE (mcp {version('mcp')})."),
        ("ok", f"agent-spans: on, for opentelemetry-sdk {version('opentelemetry-sdk')}."),
    }


def test_doctor_fails_on_an_unknown_name_and_notes_a_library_that_does_not_fit(store, monkeypatch):
    pytest.importorskip("mcp")
    (client := store.path.with_name("other") / "mcp" / "client").mkdir(parents=True)
    for file in (client.parent / "__init__.py", client / "__init__.py", client / "session.py"):
        file.touch()
    monkeypatch.setenv("PYTHONPATH", str(client.parents[1]))
    *listed, unknown = listed_by_doctor(store, "htpx", code=1)
    [(state, detail)] = [each for each in listed if each[1].startswith("mcp:")]
    assert (state, "does not fit mcp.client.session: AttributeError" in detail) == ("note", True)
    assert (unknown[0], "names 'htpx'" in unknown[1]) == ("problem", True)
