import csv
import io
import os
import pty
import re
import subprocess

import pytest
from rich.cells import cell_len

import otel_usage
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.rendering.layouts import LAYOUTS
from support import spans
from support.odd_calls import store_in
from support.stores import BIN
from support.talk import Talk, tool


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    return store_in(tmp_path_factory.mktemp("report"))


def test_every_report_has_a_layout_of_its_own_columns(filled):
    assert LAYOUTS.keys() == REPORTS.keys()
    for name, layout in LAYOUTS.items():
        names = filled.cli("report", name, "--format", "csv").splitlines()[0].split(",")
        assert {column.field for column in layout.columns} <= set(names), name


@pytest.mark.parametrize("name", [None, "cost", *REPORTS])
def test_a_table_fits_80_columns_is_plain_in_a_pipe_and_says_what_it_covers(filled, name):
    text = filled.cli("report", *filter(None, [name]), "--tz", "asia/tokyo")
    assert max(map(cell_len, text.splitlines())) <= 80
    assert "\x1b" not in text
    assert "usage.duckdb·alltime·Asia/Tokyo" in "".join(text.split())
    assert "with unknown usage" in " ".join(text.split())


def test_unknown_is_a_dash_and_a_sum_without_it_is_a_bound(filled):
    assert "≥2,469,134 in" in filled.cli("report")
    [line] = [
        line
        for line in filled.cli("report", "models", "--model", "a").splitlines()
        if line.startswith("a ")
    ]
    assert [cell for cell in line.split() if "█" not in cell][1:6] == ["1", "-", "0", "-", "-"]


def test_users_text_stays_text_in_csv_and_markdown(filled):
    options = "report", "models", "--status", "error", "--format"
    [row] = csv.DictReader(io.StringIO(filled.cli(*options, "csv")))
    assert (row["model"], row["input_tokens"], row["calls"]) == (
        "'=cmd|[red]<b>\\x1b[2J\n",
        "",
        "1",
    )
    assert filled.cli(*options, "markdown").splitlines()[2].startswith(r"| =cmd\|\[red\]\<b\>\\x1b")


@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_colour_unless_no_color_is_set(filled, no_color):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_color}
    subprocess.run(
        [BIN / "otel-usage", "report", "keys", "--db", filled.path],
        stdout=theirs,
        env=environment,
        check=True,
    )
    assert (b"\x1b[" in os.read(ours, 4096)) is not bool(no_color)
    for end in (ours, theirs):
        os.close(end)


def test_what_is_inferred_is_shown_as_a_bound(metered):
    Talk().say("Go").get("", tool("look")).give("fine").get("Done")
    otel_usage.tool("exact")(lambda: "x")()
    lines = {line.split()[0]: line for line in metered.cli("report", "tools").splitlines() if line}
    assert (lines["look"].count("≤"), lines["look"].count("none seen")) == (2, 1)
    assert "at most: timed by the gap" in lines["≤"]
    assert "≥" not in lines
    assert not set(lines["exact"]) & set("≤≥")
    assert "none seen" in metered.cli("report", "agents")


def test_spend_of_nobody_and_a_cost_without_calls_are_explained(store):
    advisor = spans.paid(2, record="charge", model="advisor", ids="a", user_id="ann")
    spans.write(store, [spans.paid(1, model="m"), advisor])
    text = store.cli("report", "cost", "--by", "user,tag:tenant,call_site")
    assert re.search(r"\(no user\) +\(no tenant\) +\(no call site\) +\$1.00", text)
    assert "a cost and no calls is a charge" in store.cli("report", "models")
    assert "charge" not in store.cli("report", "backends")


def test_the_overview_leads_with_cost_and_its_tables_add_up(store):
    busy = [spans.paid(0.25, model="busy", agent_id="busy") for _ in range(4)]
    dear = [spans.paid(n, model=f"m{n}", agent_id=f"a{n}") for n in (2, 3, 4, 5)]
    spans.write(store, busy + dear)
    text = store.cli("report")
    assert text.split("\n\n")[1].startswith("Cost     $15.00\n")
    rows = re.findall(r"^(\w\d|other \(.*\)) +\$(\d)", text, re.M)
    assert [" ".join(row) for row in rows] == [
        *("m5 5", "m4 4", "m3 3", "other (2 models) 3"),
        *("a5 5", "a4 4", "a3 3", "other (2 agents) 3"),
    ]
