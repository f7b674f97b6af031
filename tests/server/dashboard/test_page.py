"""The dashboard of a real `otel-usage serve`, and the HTML report, in Chromium."""

import subprocess
import sys
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

import otel_usage
from support import spans, unread, waste
from support.commands import listening, running
from support.pages import (
    SHOWN,
    click,
    dollars,
    link,
    parameters,
    rows,
    section,
    settled,
    tile,
    visit,
)
from support.servers import unused_port
from support.stores import BIN, ROOT, Store


def follow(page, name, heading):
    click(page, page.locator("main tbody").get_by_role("link", name=name).first)
    expect(page.locator("h1")).to_contain_text(heading)
    assert page.locator("main img").count() == 0


def test_from_the_overview_down_to_a_run_and_back_by_its_url(page, api):
    visit(page, api.base_url)
    expect(page.locator("main")).to_contain_text("82 in · 25 out")
    expect(page.locator("main .barlayer .point").first).to_be_attached()
    follow(section(page, "Agents"), "support", "support")
    follow(page, "Late parcel", "Late parcel")
    follow(page, "s1", "Session s1")
    follow(page, "r1", "Run r1")
    page.reload()
    steps = rows(settled(page), "Steps")
    assert [(each["Step"], each["Tokens in"]) for each in steps[1:]] == [
        ("find_order", ""),
        (steps[0]["Step"], "32"),
    ]
    page.keyboard.press("u")
    expect(page.locator("h1")).to_contain_text("Session s1")


def test_hostile_names_are_shown_as_text(page, api):
    visit(page, api.base_url, "agents")
    for _ in range(3):
        follow(page, SHOWN[:8], SHOWN[:8])
    follow(page, "r4", "Run r4")
    for key in "987654321":
        address = page.url
        page.keyboard.press(key)
        expect(page).not_to_have_url(address)
        expect(settled(page).locator("main")).to_contain_text(SHOWN)
        assert page.locator("main img").count() == 0
    follow(page, SHOWN[:8], "Overview")
    expect(page.locator(".chip")).to_contain_text(SHOWN)
    assert (tile(page, "Calls"), page.locator("#toolbar img").count()) == ("1", 0)
    click(section(page, "Calls"), page.locator(".row-link"))
    expect(page.locator(".excerpt").first).to_contain_text(SHOWN)


def test_the_keyboard_the_themes_and_addresses_that_lead_nowhere(page, api):
    visit(page, api.base_url, "agents?sort=total_requests")
    colour = "getComputedStyle(document.body).backgroundColor"
    light = page.evaluate(colour)
    page.keyboard.press("t")
    assert page.evaluate(colour) != light
    page.keyboard.press("j")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_contain_text("support")
    for view, words in {
        "runs/none": "no run has this id",
        "calls?since=soon": "'soon' is not a time",
        "calls?sort=beauty": "is not a column",
        "calls?agent=nobody": "No calls match in the last 24 hours",
    }.items():
        expect(visit(page, api.base_url, view).locator("main")).to_contain_text(words)


def test_the_command_that_an_empty_store_shows_fills_that_store(page, tmp_path):
    store = Store(tmp_path / "Ann's usage.duckdb")
    store.write_script(
        "from support.talk import Talk\nTalk().say('Hi').get('Hello')", "your_app.py"
    )
    with running(
        store, "serve", "--db", str(store.path), "--port", "0", OTEL_USAGE_DB=None
    ) as server:
        visit(page, server.stdout.readline().split()[-1])
        expect(page.locator("main")).to_contain_text("No calls are recorded here yet")
        variables = store.environment(OTEL_USAGE_ENABLED=None, OTEL_USAGE_DB=None)
        variables |= {"PATH": f"{BIN}:{variables['PATH']}", "PYTHONPATH": str(ROOT / "tests")}
        command = page.locator(".commands code").first.inner_text()
        subprocess.run(["sh", "-c", command], cwd=tmp_path, env=variables, check=True)
        expect(page.locator("main .tiles")).to_contain_text("Calls1")


KILLED_APP = """
import sys, otel_usage
with otel_usage.tool("never_ends"):
    sys.stdin.read()
"""


def test_live_events_and_a_tool_whose_app_is_killed(page, metered):
    with listening(metered, "serve") as url:
        expect(visit(page, url, "activity").locator("main")).to_contain_text("No records")
        expect(page.locator("#live")).to_have_text("Live")
        row = page.locator("main tbody tr")
        with otel_usage.tool("arrives"):
            expect(row).to_contain_text("pending")
        expect(row).to_contain_text("succeeded")
        row.get_by_role("link").first.click()
        expect(page.get_by_label("Record")).to_contain_text("arrives")
        command = [sys.executable, metered.write_script(KILLED_APP)]
        with subprocess.Popen(command, env=metered.environment(), stdin=subprocess.PIPE) as app:
            expect(row.first).to_contain_text("never_ends localpending")
            app.kill()
        expect(row.first).to_contain_text("process_ended")
        page.reload()
        expect(row).to_contain_text(["process_ended", "arrives"])
        page.evaluate("getSelection().selectAllChildren(document.querySelector('tbody tr'))")
        expect(page.locator("#live")).to_have_text("Paused")
    expect(page.locator("#live")).to_have_text("Reconnecting")


def test_signing_in_leaves_nothing_to_resend_and_a_new_token_asks_again(page, store):
    def serving(token):
        return running(store.made(), "serve", "--port", str(port), OTEL_USAGE_TOKEN=token)

    def sign_in(token):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")

    with unused_port() as port:
        pass
    posted = []
    page.on("request", lambda each: each.is_navigation_request() and posted.append(each.method))
    with serving("first") as server:
        page.goto(f"{server.stdout.readline().split()[-1]}/#/tools?window=7d")
        assert page.evaluate("getComputedStyle(document.forms[0]).borderRadius") == "10px"
        sign_in("wrong")
        expect(page.get_by_role("alert")).to_have_text("That is not the token.")
        sign_in("first")
        expect(page.locator("main")).to_contain_text("No tool calls in the last 7 days")
    with serving("second"):
        expect(page.get_by_role("alert")).to_have_text("The server's token has changed.")
        sign_in("second")
        expect(page.locator("#live")).to_have_text("Live")
    assert set(posted) == {"GET"}


def test_unmetered_requests_are_listed_and_make_totals_lower_bounds(page, store):
    spans.write(store, [unread.unmetered(endpoint=SHOWN)])
    with listening(store, "serve") as url:
        for view in ("", "cost"):
            visit(page, url, f"{view}?window=all")
            expect(page.locator("main")).to_contain_text(
                "Totals leave out the cost of 1 unmetered request."
            )
            expect(page.get_by_label("Unmetered", exact=True)).to_contain_text(SHOWN)
            expect(page.locator("main")).to_contain_text("cannot read that API")
    spans.write(store, unread.calls() + unread.requests())
    with listening(store, "serve") as url:
        for view, total in [("?window=all", "≥$3.00"), ("runs/r1", "≥$1.00")]:
            assert tile(visit(page, url, view), "Cost") == total
            expect(page.locator("#signs")).to_contain_text("≥ At least")


def test_the_findings_are_those_of_the_command_and_lead_to_more(page, store, monkeypatch):
    monkeypatch.setenv("OTEL_USAGE_PRICES", str(store.write_script(waste.PRICES, "prices.toml")))
    spans.write(store, [*waste.flood(), *waste.misses(), *waste.loop()])
    printed = store.cli("report", env={"COLUMNS": "999"}).partition("\nFindings")[2]
    with listening(store, "serve") as url:
        visit(page, url, "?window=all")
        costs = page.locator(".findings dt").all_inner_texts()
        assert costs == ["~$0.3000", "~$0.2340", "$0.0600"]
        for cost, words in zip(costs, page.locator(".findings dd").all_inner_texts(), strict=True):
            assert f"{cost}  {words.rpartition('. ')[0]}." in printed
        click(page, link(page, "Prompt cache"))
        assert parameters(page) == {"window": ["all"], "agent": ["clerk"]}
        visit(page, url, "?window=all&model=none")
        expect(page.locator("main")).not_to_contain_text("Findings")


def test_budgets_and_the_months_projection_are_those_of_the_commands(page, store, monkeypatch):
    now = (datetime.now(UTC) - spans.START).total_seconds()
    spans.write(store, [spans.paid(7, 0), spans.paid(3, now, user_id="ann")])
    monkeypatch.setenv("OTEL_USAGE_BUDGET", "user/month:4usd")
    with listening(store, "serve") as url:
        visit(page, url, "cost")
        [budget], [cost] = store.report("budgets"), store.report("cost", "--month", "this")
        [shown] = rows(page, "Budgets")
        assert (shown["Budget"], shown["Spent"], shown["Used"]) == (
            budget["budget"],
            "$3.00",
            "75%",
        )
        assert tile(page, "This month so far") == dollars(cost["cost_usd"]) == "$3.00"
        projected = page.locator(".tile", has_text="month's end").locator(".value").inner_text()
        if "estimated_month_usd" in cost:
            assert float(projected[2:]) == pytest.approx(cost["estimated_month_usd"], rel=0.01)
        else:  # on the first day of a month
            assert projected == "unknown"


@pytest.mark.parametrize(
    ("report", "chart"),
    [((), ".barlayer .point"), (("tools",), ".barlayer .point"), (("run", "r4"), "tbody")],
)
def test_the_html_report_is_one_file_with_charts(page, shop_store, tmp_path, report, chart):
    (file := tmp_path / "report.html").write_text(
        shop_store.cli("report", *report, "--format", "html")
    )
    page.goto(file.as_uri())
    expect(page.locator(f"#charts {chart}").first).to_be_attached()
    expect(page.locator("main")).to_contain_text(SHOWN)
    assert page.locator("main img").count() == 0
