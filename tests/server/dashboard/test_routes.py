import importlib.util
import socket
from pathlib import Path

import duckdb
import pytest
from starlette.testclient import TestClient

from otel_usage.listening import Listener
from otel_usage.query.source import Source
from otel_usage.rendering.html import assets
from otel_usage.server import app, dashboard
from otel_usage.server.dashboard import routes
from otel_usage.server.store import Store
from otel_usage_exporter.settings import Settings
from support import spans


@pytest.fixture
def client(store):
    with socket.socket() as unused:
        listener = Listener(unused, "127.0.0.1", 0, None)
        server = app.create(Store(store.made().path, Settings()), listener)
        yield TestClient(server.app, "http://localhost")


def test_no_file_hides_one_of_the_other_folder(client):
    for folder in (assets.STATIC, Path(dashboard.__file__).with_name("static")):
        files = [path for path in folder.rglob("*") if path.is_file()]
        assert files
        for path in files:
            served = client.get(f"/static/{path.relative_to(folder).as_posix()}")
            assert served.content == path.read_bytes(), path


def test_a_missing_chart_library_is_a_503(client, monkeypatch):
    assets.chart_library.cache_clear()
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    response = client.get("/static/plotly.min.js")
    assert response.status_code == 503
    assert "pip install plotly" in response.json()["detail"]


def test_a_query_that_fails_is_a_503_and_degrades_health(client, monkeypatch):
    monkeypatch.setattr(Source, "select", lambda self, *_, **__: self.execute("from missing"))
    response = client.get("/api/v1/dashboard/overview")
    assert response.status_code == 503
    assert response.json()["detail"].startswith("Catalog Error")
    assert client.get("/healthz").json()["status"] == "degraded"


def test_a_filter_takes_several_values_and_any_other_parameter_one(client, store):
    spans.write(store, [spans.paid(2**n, model=f"m{n}") for n in range(3)])
    found = client.get("/api/v1/dashboard/overview?window=all&model=m0&model=m2").json()
    assert found["total"]["cost_usd"] == 5
    assert "give it once" in client.get("/api/v1/dashboard/overview?by=model&by=agent").text


@pytest.mark.parametrize(
    ("query", "field", "words"),
    [
        ("overview?tz=Mars", "tz", "is not a zone"),
        ("overview?since=1/2/26", "since", "day first or month first"),
        ("overview?since=today&until=yesterday", None, "must be before"),
        ("overview?tag=acme", "tag", "tenant=acme"),
        ("cost?by=colour", "by", "is not one of"),
        ("reports/calls?sort=1;drop", "sort", "is not a column"),
        ("reports/calls?" + "&".join(f"user={n}" for n in range(21)), "user", "at most 20"),
    ],
)
def test_a_bad_parameter_is_a_422_that_names_it(client, query, field, words):
    answer = client.get(f"/api/v1/dashboard/{query}")
    assert (answer.status_code, answer.json()["field"]) == (422, field)
    assert words in answer.json()["detail"]


def test_a_download_keeps_formulas_as_text_and_has_a_limit(client, store, monkeypatch):
    spans.write(store, [spans.paid(1, user_id="=cmd()"), spans.paid(2, user_id="ann")])
    address = "/api/v1/dashboard/reports/users?window=all&format=csv&size=1"
    assert [line.split(",")[0] for line in client.get(address).text.splitlines()] == [
        "user_id",
        "ann",
        "'=cmd()",
    ]
    cost = "/api/v1/dashboard/cost?window=all&format=csv&by=user"
    written = store.cli("report", "cost", "--by", "user", "--format", "csv")
    assert client.get(cost).text.splitlines() == written.splitlines()
    monkeypatch.setattr(routes, "MAX_CSV_ROWS", 1)
    for each in (address, cost):
        refusal = client.get(each)
        assert "more rows than the 1 of a download" in refusal.text
        assert refusal.status_code == 413


def test_a_chart_of_a_range_of_centuries_has_only_the_days_with_data(client, store):
    spans.write(store, [spans.paid(1), spans.span(record="tool", tool_name="look")])
    centuries = "since=1000-01-01&until=3000-01-01"
    found = {
        name: client.get(f"/api/v1/dashboard/{name}?{centuries}").json()
        for name in ("overview", "tool-usage", "cost-by-day", "cost")
    }
    assert len(found["overview"]["trend"]["timeline"]) == len(found["tool-usage"]["timeline"]) == 1
    assert (len(found["cost-by-day"]["days"]), found["cost"]["total"]["cost_usd"]) == (1, 1)


def test_a_users_own_view_named_users_stays_theirs(store):
    spans.write(store, [spans.paid(1, user_id="ann")])
    assert store.report("users")[0].pick("user_id cost_usd calls runs") == ("ann", 1, 1, 0)
    with duckdb.connect(store.path) as connection:
        connection.execute("create view users as select 7 as mine")
    assert store.report("users") == [{"mine": 7}]
