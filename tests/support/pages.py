"""Reads the dashboard in a browser, and writes figures as it shows them."""

import re
from decimal import ROUND_HALF_EVEN, Decimal
from urllib.parse import parse_qs

from playwright.sync_api import expect

SHOWN = "<img src=x onerror=window.harmed=1>"
"""How `shop.HOSTILE` begins."""

expect.set_options(timeout=40_000)


def settled(page):
    """Wait until the view of the current address is whole."""
    page.wait_for_function(
        "() => document.body.dataset.shown === location.hash"
        " && !document.querySelector('[aria-busy=true]')",
        timeout=40_000,
    )
    return page


def visit(page, url, view=""):
    page.goto(f"{url}#/{view}")
    return settled(page)


def click(page, target):
    """Click something that changes the address, and wait for the new view."""
    address = page.url
    target.click()
    expect(page).not_to_have_url(address)
    return settled(page)


def refresh(page):
    """As happens by itself every few seconds."""
    page.evaluate("document.querySelector('main').firstElementChild.id = 'old'")
    page.evaluate(
        "document.body.dispatchEvent(new KeyboardEvent('keydown', {key: 'r', bubbles: true}))"
    )
    expect(page.locator("#old")).to_have_count(0)


def link(page, name, within="main"):
    return page.locator(within).get_by_role("link", name=name, exact=True).first


def section(page, name):
    return click(page, link(page, name, "#sections"))


def parameters(page):
    return parse_qs(page.url.partition("#")[2].partition("?")[2])


def tile(page, label):
    found = page.locator(".tile").filter(has=page.locator(f"dt:text-is('{label}')"))
    return found.locator(".value").inner_text()


def rows(page, label):
    """The text of a table's cells, by their headings."""
    return page.locator(f'table[aria-label="{label}"]').evaluate(
        """table => [...table.tBodies[0].rows].filter(row => !row.hidden).map(row =>
          Object.fromEntries([...row.cells].map((cell, at) =>
            [table.tHead.rows[0].cells[at].textContent, cell.textContent.trim()])))"""
    )


def column(page, label, heading):
    """Without the signs that make a figure a bound."""
    return [re.sub("^[≥≤~]", "", row[heading]) for row in rows(page, label)]


def dollars(amount):
    if amount is None:
        return "\N{EN DASH}"
    if 0 < amount < 0.00005:
        return "<$0.0001"
    step = Decimal("0.0001" if 0 < amount < 1 else "0.01")
    return f"${Decimal(str(amount)).quantize(step, ROUND_HALF_EVEN):,}"


def bar(page, chart, number):
    """Where the middle of a chart's bar is, counting from 0 and from the left."""
    points = page.locator(f'[data-key="{chart}"] .barlayer .trace').first.locator(".point")
    expect(points.first).to_be_attached()
    page.locator(f'[data-key="{chart}"]').scroll_into_view_if_needed()
    area = page.locator(f'[data-key="{chart}"]').bounding_box()
    plotted = page.locator(f'[data-key="{chart}"] usage-plot').evaluate(
        "(plot, at) => plot._fullLayout.xaxis.l2p(at) + plot._fullLayout.xaxis._offset", number
    )
    return area["x"] + plotted, area["y"] + area["height"] / 2
