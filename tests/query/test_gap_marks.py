import pytest

from otel_usage.query import gaps
from support import spans

NONE = dict.fromkeys(["unpriced_calls", "unknown_usage_calls", "possibly_billed_calls"], 0) | {
    "unmetered_requests": 0,
    "unpriced_models": [],
}


@pytest.mark.parametrize(
    ("counts", "marked"),
    [
        ({"calls": 0}, (False, False)),
        ({"calls": 100, "unknown_usage_calls": 4}, (False, False)),
        ({"calls": 100, "unknown_usage_calls": 5}, (True, True)),
        ({"calls": 100, "unpriced_calls": 3, "possibly_billed_calls": 2}, (True, False)),
        ({"calls": 0, "unpriced_calls": 1}, (True, False)),
        ({"calls": 10**6, "unmetered_requests": 1}, (True, True)),
    ],
)
def test_a_sum_is_marked_from_one_call_in_twenty_or_any_unmetered_request(counts, marked):
    assert (gaps.lacks_cost(NONE | counts), gaps.lacks_tokens(NONE | counts)) == marked


def test_the_sentence_names_only_what_is_left_out():
    assert gaps.sentence(NONE) == ""
    some = {"unpriced_calls": 1200, "unpriced_models": list("abcde"), "unmetered_requests": 1}
    assert gaps.sentence(NONE | some | {"possibly_billed_calls": 1}) == (
        "Totals leave out the cost of 1,200 unpriced calls (a, b, c and 2 more), 1 interrupted "
        "call that was possibly billed, and 1 unmetered request."
    )


def test_a_small_gap_is_said_once_and_marks_only_the_row_where_it_matters(store):
    whole = [spans.paid(1, model="big") for _ in range(30)]
    spans.write(store, [*whole, spans.paid(2, model="small")])
    spans.write(store, [spans.span(model="small", usage_unknown=True)])
    for report in ([], ["cost"], ["models"]):
        text = store.said("report", *report)
        assert text.count("Totals leave out the cost of 1 call with unknown usage.") == 1
        assert ("Cost $32.00" in text, "≥$30" in text, "≥$2.00" in text) == (True, False, True)
        assert text.count("≥ at least: 5% or more") == 1
    assert "≥" not in store.cli("report", "backends")
    assert "leave out" not in store.cli("report", "--model", "big")
    assert store.report()[0]["unknown_usage_calls"] == 1


def test_a_sign_on_failed_tool_calls_is_explained_by_its_own_cause(store):
    tools = [{"outcome_unknown": True}, {"status": "error"}]
    spans.write(store, [spans.span(record="tool", tool_name="find", **each) for each in tools])
    spans.write(store, [spans.paid(1)])
    text = store.cli("report", "tools")
    assert "≥50%" in text
    assert [line for line in text.splitlines() if line.startswith("≥")] == [
        "≥ at least: more tool calls may have failed."
    ]


def test_an_empty_report_says_what_it_did_not_find(store):
    spans.write(store, [spans.paid(1)])
    assert "No failures are recorded here." in store.cli("report", "errors")
    assert "No request is known to be missing" in store.cli("report", "unmetered")
