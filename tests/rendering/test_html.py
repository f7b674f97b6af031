"""What an HTML report has in its charts and tables, and in which order."""

import re

import pytest

import otel_usage
from support import html_reports, spans
from support.html_reports import charts_of
from support.stores import Store
from support.talk import Talk


@pytest.fixture(scope="module")
def page_of(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("html") / "usage.duckdb")
    spans.write(store, html_reports.traffic())
    return lambda *arguments: store.cli("report", *arguments, "--format", "html")


def test_cost_by_day_has_every_day_after_the_total(page_of):
    page = page_of("cost", "--by", "day")
    [chart] = (charts := charts_of(page))["trends"]
    assert "ranking" not in charts
    dear = [row["cost_usd"] for row in chart["trend"]["series"] if row["name"] == "dear"]
    assert dear == list(range(1, 31))
    assert page.index("$468.90") < page.index('id="charts"') < page.index("<table>")


@pytest.mark.parametrize(
    ("sort", "title", "first", "value", "measure"),
    [
        ((), "calls by model", "busy", 60, "cost"),
        (("--sort", "cost"), "cost by model", "dear", 465, "cost"),
        (("--sort", "tokens"), "total tokens by model", "busy", 60_000, "tokens"),
        (("--sort", "errors"), "failed by model", "flaky", 1, "errors"),
        (("--sort", "p95"), "latency p95 by model", "busy", 100, "latency"),
        (("--sort", "name"), "calls by model", "busy", 60, "cost"),
    ],
)
def test_the_charts_follow_the_sort(page_of, sort, title, first, value, measure):
    charts = charts_of(page_of("models", *sort))
    bars = charts["ranking"]
    assert (bars["title"], bars["labels"][0], bars["values"][0]) == (title, first, value)
    assert charts["trends"][0]["measure"] == measure


@pytest.mark.parametrize(
    ("arguments", "bars", "note"),
    [
        (("--by", "day", "--sort", "cost"), 20, "The first 20 rows. The table has the rest."),
        (("--by", "user"), 20, "The first 20 rows. There are more."),
        (("--top", "14"), 14, None),
        (("--by", "week,model", "--top", "0"), 23, None),
    ],
)
def test_a_chart_that_is_cut_says_so(page_of, arguments, bars, note):
    ranking = charts_of(page_of("cost", *arguments))["ranking"]
    assert (len(ranking["values"]), ranking["note"]) == (bars, note)


def test_the_overview_keeps_the_costly_and_sums_the_rest(page_of):
    table = re.search(r"<tbody>(.*?)</tbody>", page_of(), re.DOTALL)[1]
    rows = [re.findall(r"<td[^>]*>([^<]*)", row)[:2] for row in table.strip().splitlines()]
    assert rows[:2] == [["dear", "$465.00"], ["busy", "$0.6000"]]
    assert rows[10:] == [["other (4 models)", "$0.9000"]]


def test_the_failing_model_is_a_series_and_no_heading_repeats(page_of):
    page = page_of("timeline")
    leaders = {each["measure"]: each["trend"]["names"][0] for each in charts_of(page)["trends"]}
    assert (leaders["cost"], leaders["errors"]) == ("dear", "flaky")
    headings = re.findall(r"<th [^>]*>([^<]+)", page)
    assert len(headings) == len({*headings}) > 5


def test_a_change_is_charted_in_dollars(page_of):
    bars = charts_of(page_of("change", "--since", "2026-04-10", "--until", "2026-04-12"))["ranking"]
    assert bars["title"] == "change in cost by cause"
    assert sum(bars["values"]) == pytest.approx((14 + 15) - (12 + 13))


@pytest.mark.parametrize("name", ["run", "call"])
def test_captured_content_stays_out_of_the_file(store, name):
    store.instrument(capture_content=True)
    with otel_usage.run("boss", run_id="r"):
        Talk().say("hunter2").get("hunter3").say("More").get("Done")
    wanted = "r" if name == "run" else store.spans()[0]["request_id"]
    assert "hunter3" in store.cli("report", "run", "r", "--format", "json")
    assert not re.search("hunter[23]", store.cli("report", name, wanted, "--format", "html"))
