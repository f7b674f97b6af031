"""Pages whose figures must add up, in Chromium on both engines, beside the commands."""

from datetime import timedelta
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from support import run_trees
from support.pages import bar, click, column, dollars, link, parameters, rows, settled, tile, visit

MARCH = "since=2026-03-01&until=2026-04-15"


def amount(shown):
    return Decimal(shown.replace("\N{MINUS SIGN}", "-").replace("$", "").replace(",", ""))


def test_a_session_is_whole_whichever_agent_leads_to_it(page, site):
    for view in (
        "sessions/two-agents?agent=greeter",
        "agents/greeter/conversations/talk/sessions/two-agents",
    ):
        assert tile(visit(page, site.url, view), "Cost") == "$3.01"
        assert column(page, "By agent", "Cost") == ["$2.00", "$1.01"]
        assert len(rows(page, "runs")) == len(site.report("session", "two-agents")) == 2


def test_a_runs_steps_add_up_and_it_says_why_it_failed(page, site):
    visit(page, site.url, "runs/top")
    [run] = site.report("run", "top")
    assert tile(page, "Cost") == dollars(run["inclusive_cost_usd"]) == "$0.0254"
    top_level = page.locator('[data-depth="0"] .cost').all_inner_texts()
    assert sum(amount(each) for each in top_level if each) == Decimal("0.0254")
    steps = {row["Step"]: row for row in rows(page, "Steps")}
    assert (steps["large"]["Cost"], steps["large"]["Outcome"]) == ("$0.0200", "advisor")
    assert (steps["clerk"]["Cost"], steps["intern"]["Cost"]) == ("$0.0008", "$0.0002")
    assert steps["refund"]["Outcome"] == "blocked: too much"
    expect(page.locator(".failure")).to_contain_text(
        "insufficient_quota, in the call to small of clerk"
    )
    page.mouse.move(*bar(page, "context", 1))
    expect(page.locator(".tip")).to_contain_text("growth after search, refund+2,000")
    click(page, link(page, "the call to small"))
    expect(page.locator(".failure")).to_have_text("Failed: insufficient_quota (http_429)")
    failed = rows(visit(page, site.url, f"runs?{MARCH}&agent=clerk"), "runs")
    assert [row["Status"] for row in failed] == ["failedinsufficient_quota"]


def test_a_calls_page_works_out_its_cost(page, site):
    visit(page, site.url, f"calls/{run_trees.CALL}")
    assert tile(page, "Cost") == dollars(site.report("call", run_trees.CALL)[0]["cost_usd"])
    assert column(page, "The call, small", "Cost") == ["$0.001", "$0.001"]
    assert column(page, "Charge (advisor), large", "Rate") == ["× $100.00 /M", "× $1,000.00 /M"]
    expect(page.locator("main")).to_contain_text("With its charges$0.022")
    expect(page.locator("main")).to_contain_text("Provider's requestreq_1Responseresp_1")


@pytest.mark.parametrize("by", ["model", "tag:tenant", "step", "call_site", "token_type", "day"])
def test_cost_by_a_dimension_is_that_of_the_command(page, site, by):
    since, until = (f"{site.today - timedelta(days=days):%Y-%m-%d}" for days in (5, 0))
    visit(page, site.url, f"cost?since={since}&until={until}&by=provider")
    page.get_by_label("Group by").select_option(by)
    page.wait_for_url(f"**by={by}")
    settled(page)
    expected = site.report("cost", "--by", by, "--since", since, "--until", until, "--compare")
    for heading, field in {"Cost": "cost_usd", "Before": "previous_cost_usd"}.items():
        shown = [each.replace("none seen", "$0.00") for each in column(page, "Cost", heading)]
        assert shown == [dollars(row[field]) for row in expected[:12]]


def test_the_cost_view_explains_the_change_and_a_row_narrows(page, site):
    since, until = (f"{site.today - timedelta(days=days):%Y-%m-%d}" for days in (5, 0))
    window = ("--since", since, "--until", until)
    visit(page, site.url, f"cost?since={since}&until={until}&by=tag:tenant")
    total, *parts = site.report("change", *window)
    assert tile(page, "The period before").lstrip("≥") == dollars(total["before"])
    causes = column(page, "Causes", "Change")
    assert sum(map(amount, causes)) == round(Decimal(str(total["after"])), 2) - round(
        Decimal(str(total["before"])), 2
    )
    for shown, part in zip(causes, parts, strict=False):
        assert float(amount(shown)) == pytest.approx(part["change_usd"], abs=0.0101)
    assert column(page, "Prompt cache", "Saved") == [
        dollars(row["saved_usd"]) for row in site.report("cache", *window)[:8]
    ]
    assert column(page, "Waste", "Calls") == [
        str(row["calls"]) for row in site.report("waste", *window)[:8]
    ]
    row = next(row for row in rows(page, "Cost") if row["Tenant"].startswith("tenant-"))
    click(page, link(page, row["Tenant"], 'table[aria-label="Cost"]'))
    assert parameters(page)["tag"] == [f"tenant={row['Tenant']}"]
    assert tile(page, "Cost") == row["Cost"]


def test_tools_rank_by_failures_and_say_what_is_cut(page, site):
    visit(page, site.url, f"tools?{MARCH}")
    click(page, link(page, "Failed", 'table[aria-label="Top tools"]'))
    ranked = [(row["Tool"], row["Failed"]) for row in rows(page, "Top tools")]
    assert ranked[:2] == [("search web", "22"), ("search docs", "1")]
    sinks = site.report("sinks", "--since=2026-03-01", "--until=2026-04-15")
    expect(page.locator("main")).to_contain_text(f"The first 10 of {len(sinks)}.")
    click(page, link(page, "Show all"))
    tokens = [row["estimated_tokens"] for row in sinks]
    assert column(page, "Token sinks", "Tokens") == [f"{n:,}" for n in sorted(tokens, reverse=True)]
    click(page, link(page, "22", 'table[aria-label="Top tools"]'))
    expect(page.locator("main h2")).to_have_text("22 records")


def test_a_conversation_has_its_true_state_and_its_title(page, site):
    visit(page, site.url, f"agents/greeter?{MARCH}")
    states = {row["Conversation"]: row["Status"] for row in rows(page, "Conversations")}
    assert states == {"dead": "incomplete", "Lost key": "failed", "Late parcel": "completed"}
    click(page, link(page, "Late parcel"))
    expect(page.locator("h1")).to_have_text("Late parcel")
    assert tile(page, "Cost") == "$3.01"


def test_no_view_is_wider_than_a_phone_and_the_waterfall_has_cost_and_outcome(new_page, site):
    page = new_page(360, 700, has_touch=True, is_mobile=True)
    lists = ["", "cost", "calls", "runs", "sessions", "users", "agents", "tools", "activity"]
    for view in [*lists, "agents/greeter", "sessions/s", f"calls/{run_trees.CALL}", "runs/top"]:
        visit(page, site.url, f"{view}?window=all")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, view
    for cell in page.locator(".waterfall .cost, .waterfall .outcome").all():
        box = cell.bounding_box()
        assert box["x"] + box["width"] <= 360
