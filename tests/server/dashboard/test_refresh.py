"""What a refresh, paging and Back must leave as it was, and what a slow read must not hold up."""

from playwright.sync_api import expect

from support.pages import bar, click, link, parameters, refresh, settled, tile, visit

MARCH = "since=2026-03-28&until=2026-04-01"


def test_open_steps_stay_open(page, site):
    visit(page, site.url, "runs/top")
    for name in ("refund", "intern"):
        page.get_by_role("button", name=name).click()
    for again in (refresh, lambda page: page.reload()):
        again(page)
        expect(page.locator(".step-detail:visible")).to_have_count(2)


def test_half_typed_text_is_kept_and_not_submitted(page, site):
    visit(page, site.url, f"agents/greeter?{MARCH}")
    page.get_by_label("Title").press_sequentially("Lt")
    page.keyboard.press("ArrowLeft")
    refresh(page)
    page.keyboard.type("os")
    assert (page.get_by_label("Title").input_value(), "title" in parameters(page)) == (
        "Lost",
        False,
    )
    page.keyboard.press("Enter")
    expect(page.locator("main h2")).to_have_text("1 conversation")


def test_it_goes_on_under_the_pointer_and_keeps_the_tooltip(page, site):
    page.clock.install()
    visit(page, site.url, f"?{MARCH}")
    page.mouse.move(*bar(page, "Cost by model", 12))
    page.evaluate("document.querySelector('.chart').id = 'old'")
    page.clock.fast_forward("10:00")
    expect(page.locator("#old")).to_have_count(0)
    expect(page.locator(".tip:visible")).to_contain_text("2026-03-29 12:00")


def test_paging_and_back_keep_the_scroll_position(new_page, site):
    page = visit(new_page(height=400), site.url, "runs?window=all")
    link(page, "Next").scroll_into_view_if_needed()
    top = page.evaluate("scrollY")
    assert click(page, link(page, "Next")).evaluate("scrollY") == top > 400
    assert click(page, page.locator(".row-link").last).evaluate("scrollY") == 0
    page.go_back()
    assert settled(page).evaluate("scrollY") == top


def test_a_slow_card_holds_up_no_other(page, site):
    held = []
    page.route("**/reports/waste*", lambda route: held.append(route))
    page.goto(f"{site.url}#/cost?{MARCH}&user=dora")
    expect(page.locator('[data-key="slot Budgets"]')).to_have_attribute("aria-busy", "false")
    assert tile(page, "Cost") == "$3.01"
    expect(page.locator('[data-key="slot Waste"]')).to_contain_text("Reading")
    held[0].fulfill(status=503, json={"field": None, "detail": "the disk is gone"})
    expect(page.locator('[data-key="slot Waste"]')).to_contain_text("the disk is gone")
