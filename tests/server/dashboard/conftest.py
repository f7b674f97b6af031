import contextlib
import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
from playwright.sync_api import sync_playwright

from benchmarks.store.generate import generate
from otel_usage import listening
from otel_usage.cli import options
from otel_usage.server import app
from otel_usage_exporter.settings import Settings
from support import run_trees, spans
from support.stores import Store

TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
DAY = 86_400


@pytest.fixture(scope="module")
def browser():
    """While Playwright runs, no other test of this process can start an event loop."""
    with sync_playwright() as driver:
        found = [*map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])]
        path = next(filter(None, found), driver.chromium.executable_path)
        if not Path(path).exists():
            pytest.skip("needs Chromium: `playwright install chromium`")
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture
def new_page(browser):
    """A page may ask for nothing but our server, and break no rule of the security policy."""
    faults, pages = [], []

    def only_ours(route):
        if route.request.url.startswith(("http://127.0.0.1:", "file:")):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    def is_fault(message):
        return message.type == "error" and "Failed to load resource" not in message.text

    def open_page(width=1280, height=800, timezone_id="UTC", **more):
        size = {"width": width, "height": height}
        context = stack.enter_context(
            browser.new_context(viewport=size, timezone_id=timezone_id, **more)
        )
        context.route(lambda url: not url.endswith("/events"), only_ours)
        pages.append(page := context.new_page())
        page.on("pageerror", faults.append)
        page.on("console", lambda message: is_fault(message) and faults.append(message.text))
        return page

    with contextlib.ExitStack() as stack:
        yield open_page
        assert (faults, [page for page in pages if page.evaluate("window.harmed")]) == ([], [])


@pytest.fixture
def page(new_page):
    return new_page()


def by_hand():
    """In March 2026, long before the generated traffic. The clocks of Paris change on the 29th."""

    def run(name, agent, at, dollars, status="Success", **whose):
        start_us = int(spans.START.timestamp() + at) * 10**6
        ids = {"run_id": name, "run_start_us": start_us, "run_inferred": False, "agent_id": agent}
        end = [spans.span(at, 2000, record="run", run_status=status, **ids, **whose)] * bool(status)
        return [spans.paid(dollars, at + 0.5, model="cheap", ids=name, **ids, **whose), *end]

    shared = {"session_id": "two-agents", "user_id": "dora", "conversation_id": "talk"}
    lost = {"session_id": "lost", "conversation_id": "lost-talk", "conversation_title": "Lost key"}
    failed = {"status": "error", "error": "http_500", "model": "flaky", "agent_id": "bulk"}
    sent = [{"tool": f"t{n}", "results": 1, "bytes": 400 * n} for n in range(1, 25)]
    return [
        *run_trees.failed_run(),
        *run_trees.two_servers(),
        *run("first-half", "greeter", DAY, 1.01, conversation_title="Late parcel", **shared),
        *run("second-half", "solver", DAY + 60, 2, **shared),
        *run("gave-up", "greeter", 2 * DAY, 0.5, "Failed", **lost),
        *run("died", "greeter", 2 * DAY + 60, 0.25, None, session_id="dead"),
        *[spans.paid(n, 3 * DAY, model=f"dear-{n}", agent_id="bulk") for n in range(10, 16)],
        *[spans.span(3 * DAY + n, **failed) for n in range(3)],
        spans.paid(0, 3 * DAY, model="cheap", input_tokens=10**6, carried_results=json.dumps(sent)),
    ]


@pytest.fixture(scope="package")
def filled(tmp_path_factory):
    """Ten days of traffic up to the start of today, and `by_hand`."""
    store = Store(tmp_path_factory.mktemp("filled") / "usage.duckdb")
    generate(store.path, 2500, days=10, end=TODAY - timedelta(minutes=1))
    spans.write(store, by_hand())
    store.write_script(run_trees.PRICES, "prices.toml")
    return store


@contextlib.contextmanager
def serving(store):
    """In this process, which alone can have the embedded ClickHouse open.

    The spans never change, so a slow read is made once, and serves each page that asks for it.
    """
    listener = listening.listen("127.0.0.1", 0, None)
    opened = app.Store(options.find_readable(str(store.path)), Settings(cache_ttl=3600))
    server = app.create(opened, listener)
    with listening.in_background(server.app, listener):
        yield f"{listener.url}/"
        server.hub.stop()


@pytest.fixture(scope="package", params=["duckdb", "clickhouse"])
def served(request, filled):
    store = filled
    if request.param == "clickhouse":
        (store := request.getfixturevalue("new_remote")()).copy(filled)
    with serving(store) as url:
        yield store, url


@pytest.fixture
def site(served, filled, monkeypatch):
    """The dashboard of `filled` on either engine, and the commands on the same store."""
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(filled.path.with_name("prices.toml")))
    store, url = served
    return SimpleNamespace(url=url, report=store.report, cli=store.cli, today=TODAY)
