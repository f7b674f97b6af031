"""Ranges, filters, lists and search, in Chromium on both engines, beside the commands."""

import csv
import io
import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from support import run_trees
from support.pages import (
    bar,
    click,
    column,
    dollars,
    link,
    parameters,
    rows,
    section,
    settled,
    tile,
    visit,
)

MARCH = "since=2026-03-01&until=2026-04-15"


def options_of(page):
    """The address as the options of a command."""
    return [f"--{name}={value}" for name, values in parameters(page).items() for value in values]


def check_overview(page, site):
    [total] = site.report(*options_of(page))
    assert tile(page, "Cost").lstrip("≥") == dollars(total["cost_usd"])
    assert tile(page, "Calls") == f"{total['calls']:,}"
    return total["calls"]


def days_back(site, since, until=0):
    return [f"{site.today - timedelta(days=days):%Y-%m-%dT%H:%M:%SZ}" for days in (since, until)]


def test_a_drag_a_bar_a_legend_entry_and_a_row_each_narrow_further(page, site):
    visit(page, site.url, "?since={}&until={}".format(*days_back(site, 10)))
    counts = [check_overview(page, site)]
    page.mouse.move(*bar(page, "Cost by model", 31))  # of three hours each
    page.mouse.down()
    page.mouse.move(*bar(page, "Cost by model", 8), steps=3)
    page.mouse.up()
    since, until = days_back(site, 9, 6)
    page.wait_for_url(f"**/?since={since}&until={until}")
    counts.append(check_overview(settled(page), site))
    model = page.locator(".legend a").first.inner_text()
    click(page, page.locator(".legend a").first)
    assert parameters(page)["model"] == [model]
    counts.append(check_overview(page, site))
    click(page, page.locator('table[aria-label="By agent"] tbody tr td:nth-child(5)').first)
    assert parameters(page)["model"] == [model]
    assert parameters(page)["agent"] == column(page, "By agent", "Agent")
    counts.append(check_overview(page, site))
    hours = site.report("timeline", "--bucket=1h", *options_of(page))
    at, hour = next((at, each) for at, each in enumerate(hours) if each["calls"])
    address = page.url
    page.mouse.click(*bar(page, "Cost by model", at))
    expect(page).not_to_have_url(address)
    assert check_overview(settled(page), site) == hour["calls"]
    assert counts == sorted(set(counts), reverse=True)


def test_a_day_is_chosen_on_the_readers_clock(new_page, site):
    page = visit(new_page(timezone_id="Europe/Paris"), site.url)
    page.locator("summary", has_text="Dates").click()
    page.get_by_label("From day").fill("2026-03-29")
    page.get_by_label("To day").fill("2026-03-29")
    click(page, page.get_by_role("button", name="Apply"))
    assert parameters(page) == {
        "since": ["2026-03-28T23:00:00Z"],
        "until": ["2026-03-29T22:00:00Z"],
    }
    assert tile(page, "Cost") == "$3.01"
    page.locator("summary", has_text="2026-03-29").click()
    page.get_by_label("To day").fill("2026-03-01")
    page.get_by_role("button", name="Apply").click()
    assert "must end after" in page.get_by_label("To day").evaluate("box => box.validationMessage")


def test_filters_stay_in_every_view_and_a_link_pins_its_range(page, new_page, site):
    visit(page, site.url, "?window=30d&model=gpt-5")
    for name, value in [("model", "gpt-4.1"), ("tag", "tenant=tenant-33")]:
        page.keyboard.press("f")
        page.get_by_label("Filter by").select_option(name)
        page.get_by_label("Value").fill(value)
        expect(page.locator(f'#filter-values option[value="{value}"]')).to_be_attached()
        click(page, page.get_by_role("button", name="Apply"))
    click(page, link(page, "Pin", "#toolbar"))
    chosen = parameters(page)
    assert (chosen.keys(), chosen["model"]) == (
        {"since", "until", "model", "tag"},
        ["gpt-5", "gpt-4.1"],
    )
    calls = check_overview(page, site)
    for name in page.locator("#sections a").all_inner_texts()[::-1][:-1]:
        assert parameters(section(page, name)) == chosen
        expect(page.locator(".chip")).to_have_count(3)
        is_unused = "Not used in this view: model" in page.locator("#toolbar").inner_text()
        assert is_unused == (name in ("Tools", "Activity"))
    other = new_page(timezone_id="Asia/Tokyo")
    other.goto(section(page, "Calls").url)
    expect(other.locator("main h2")).to_have_text(f"{calls} calls")
    click(page, page.get_by_label("Remove the filter model gpt-5"))
    assert parameters(page) == chosen | {"model": ["gpt-4.1"]}


def cells(text):
    """A mean's last digits depend on the order in which the engine adds."""
    rounded = re.sub(r"(?<=,)\d+\.\d{7,}", lambda found: f"{float(found[0]):.9g}", text)
    return list(csv.reader(io.StringIO(rounded)))


@pytest.mark.parametrize(
    ("view", "cost", "slowest", "errors"),
    [
        ("calls", "cost_usd", "latency_ms", "error:asc"),
        ("runs", "inclusive_cost_usd", "total_time", "status:asc"),
        ("sessions", "cost_usd", "session_duration", "run_error_count"),
        ("users", "cost_usd", "last_used", "errors"),
    ],
)
def test_a_list_is_sorted_and_paged_as_the_command_does_it(page, site, view, cost, slowest, errors):
    visit(page, site.url, f"{view}?window=all")
    orders = {"Errors": errors, "Newest" if view == "users" else "Time": slowest, "Cost": cost}
    for title, sort in orders.items():
        click(page, link(page, title, '[aria-label="Order"]'))
        expected = site.report(view, "--sort", sort)
        assert column(page, view, "Cost") == [dollars(row[cost]) for row in expected[:25]]
    expect(page.locator("main h2")).to_have_text(f"{len(expected):,} {view}")
    click(page, link(page, "Next"))
    assert column(page, view, "Cost") == [dollars(row[cost]) for row in expected[25:50]]
    with page.expect_download() as started:
        page.get_by_role("button", name="CSV").click()
    saved = started.value.path().read_text()
    written = site.cli("report", view, "--sort", cost, "--format", "csv")
    assert started.value.suggested_filename == f"{view}.csv"
    assert cells(saved) == cells(written)[: len(expected) + 1]
    visit(page, site.url, f"{view}?window=all&page=999")
    expect(page.locator("main")).to_contain_text(f"past the endThere are {len(expected):,} {view}.")
    assert rows(click(page, link(page, "Go to the last page")), view)


def test_each_list_leads_to_the_others(page, site):
    visit(page, site.url, f"users?{MARCH}")
    click(page, link(page, "dora"))
    assert column(page, "sessions", "Cost") == ["$3.01"]
    click(page, link(page, "2"))
    assert column(page, "runs", "Run") == ["second-half", "first-half"]
    assert column(section(page, "Calls"), "calls", "Agent") == ["solver", "greeter"]
    click(page, link(page, "first-half"))
    expect(page.locator("h1")).to_have_text("Run first-half")
    click(page, link(page, "Session two-agents"))
    expect(page.locator("h1")).to_have_text("Session two-agents")


def test_the_search_box_takes_any_id_or_its_start(page, site):
    [call] = site.report("call", "req_1")
    trace = call["trace_id"]
    visit(page, site.url, "?model=none")
    for typed, heading in [
        (run_trees.CALL[:9].upper(), "Call ca11ca11"),
        (" 'req_1' ", "Call ca11ca11"),
        ("first-h", "Run first-half"),
        ("resp_1", "Call ca11ca11"),
        (trace[:12], "Run top"),
        ("two-ag", "Session two-agents"),
        (f"00-{trace}-{call['span_id']}-01", "Run top"),
        ("lost-t", "Lost key"),
        ("lost", "Session lost"),
        ("dor", "Sessions"),
    ]:
        page.keyboard.press("/")
        page.keyboard.type(typed)
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text(heading)
        settled(page).keyboard.press(
            "Escape" if page.locator("#search input:focus").count() else "Shift"
        )
    assert parameters(page) == {"window": ["all"], "user": ["dora"]}
    assert column(visit(page, site.url, "search?q=los"), "Matches", "Found") == [
        "conversation lost-talk",
        "session lost",
    ]
    expect(visit(page, site.url, "search?q=%25_'").locator("main")).to_contain_text(
        "Nothing has an id"
    )


def test_the_series_are_those_that_lead_in_what_is_shown(page, site):
    visit(page, site.url, f"?{MARCH}")
    legend = page.locator(".legend").first.locator("a")
    expect(legend).to_have_text(["dear-15", "dear-14", "dear-13", "dear-12", "dear-11", "other"])
    click(page, link(page, "other"))
    expect(page.locator('[data-key="Cost by model"] .barlayer .trace')).to_have_count(5)
    click(page, link(page, "Failed", '[aria-label="Measure"]'))
    expect(legend).to_have_text(["flaky", "small"])


def test_a_chart_is_read_and_narrowed_by_touch(new_page, site):
    page = new_page(360, 700, has_touch=True, is_mobile=True)
    visit(page, site.url, "?since=2026-03-28&until=2026-04-01")
    address = page.url
    page.touchscreen.tap(*bar(page, "Cost by model", 12))  # of three hours each
    tip = page.locator(".tip:visible")
    expect(tip).to_contain_text("2026-03-29 12:00other$3.01")
    assert page.url == address
    tip.get_by_role("button").tap()
    page.wait_for_url("**/?since=2026-03-29T12:00:00Z&until=2026-03-29T15:00:00Z")
    assert tile(settled(page), "Cost") == "$3.01"
