import os
from importlib.util import find_spec
from pathlib import Path

import pytest

import otel_usage
from otel_usage_exporter.runtime import problems
from support.remotes import SERVER, Remote
from support.servers import Server
from support.stores import Store


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    """No setting, proxy or key of the developer's reaches a test, nor a test their store."""
    for name in list(os.environ):
        ours = name.startswith(("OTEL_", "OPENAI_", "ANTHROPIC_", "GOOGLE_", "LANGSMITH_"))
        if (
            ours
            or name.lower().endswith("_proxy")
            or name in ("COLUMNS", "NO_COLOR", "FORCE_COLOR")
        ):
            monkeypatch.delenv(name)
    for name in ("HOME", "XDG_DATA_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setattr(problems, "_logged", set())
    yield
    otel_usage.uninstrument()
    problems.take()


@pytest.fixture(autouse=True)
def reported(monkeypatch):
    """Problems that the guards swallowed. A test that expects some takes them out."""
    seen, report = [], problems.report

    def spy(kind, message, count=1):
        seen.append((kind, message))
        report(kind, message, count)

    monkeypatch.setattr(problems, "report", spy)
    yield seen
    assert seen == []


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "usage.duckdb")


@pytest.fixture
def metered(store):
    """A store that this process is metered into."""
    store.instrument()
    return store


@pytest.fixture(params=["httpx", "httpx2"])
def httpx(request):
    return pytest.importorskip(request.param)


@pytest.fixture
def server():
    with Server() as running:
        yield running


@pytest.fixture(scope="session")
def new_remote(tmp_path_factory):
    if not find_spec("clickhouse_connect") or not (SERVER or find_spec("chdb")):
        pytest.skip("needs the checks extra")
    base, made = SERVER or f"chdb://{tmp_path_factory.mktemp('engine')}", []
    yield lambda: made.append(Remote(base)) or made[-1]
    for each in made:
        each.client.run(f"drop database {each.database}")


def pytest_terminal_summary(terminalreporter):
    """For `.ci/run`, which runs each skipped test where it can run, and fails on any other skip."""
    if file := os.environ.get("TEST_SKIPS_FILE"):
        skips = {
            (each.nodeid, each.longrepr[2]) for each in terminalreporter.stats.get("skipped", [])
        }
        Path(file).write_text("".join(f"{test}\t{reason}\n" for test, reason in sorted(skips)))
