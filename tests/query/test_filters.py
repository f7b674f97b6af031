"""Filters that are given several times, and names of keys."""

import json
import random

import pytest

from support import spans, unread
from support.spans import paid

VALUES = {"model": "abc", "user": "xyz", "tenant": "pqr", "team": "mn"}
FINGERPRINT = "0123456789ab"


def tagged(span, **tags):
    span._attributes = dict(span.attributes) | {f"otel_usage.tag.{k}": v for k, v in tags.items()}
    return span


@pytest.mark.parametrize("seed", range(2))
def test_values_of_one_filter_mean_any_and_different_tags_must_all_hold(store, seed):
    chance = random.Random(seed)
    calls = [{k: chance.choice(v) for k, v in VALUES.items()} for _ in range(200)]
    for call in calls:
        call["environment"] = chance.choice(["production", "staging", "test"])
    spans.write(
        store,
        [
            tagged(
                paid(1.0, model=c["model"], user_id=c["user"], environment=c["environment"]),
                tenant=c["tenant"],
                team=c["team"],
            )
            for c in calls
        ],
    )
    for _ in range(6):
        every = VALUES | {"environment": ["production", "staging", "test"]}
        wanted = {
            k: chance.sample(every[k], chance.randint(1, 2)) for k in chance.sample([*every], 3)
        }
        as_tag = {"tenant", "team", chance.choice(["environment", ""])}
        arguments = [
            f"--tag={name}={value}" if name in as_tag else f"--{name}={value}"
            for name, values in wanted.items()
            for value in values
        ]
        expected = sum(all(call[k] in values for k, values in wanted.items()) for call in calls)
        assert store.report(*arguments)[0]["cost_usd"] == expected, arguments
    assert len(store.report("charges", *arguments)) == 0
    assert store.report("totals", *arguments)[0]["calls"] == expected  # a view, as a user's is
    store.cli("check", "--max-cost", str(expected - 0.5), *arguments, code=1)
    assert len(store.cli("export", "-", *arguments).splitlines()) == expected + 1


def test_several_statuses_and_an_unmetered_request_of_any_model(store):
    made = [spans.span(status=status, model="a") for status in ("success", "error", "cancelled")]
    spans.write(store, [*made, unread.unmetered()])
    total = store.report("--status=error", "--status=cancelled", "--model=a", "--model=b")[0]
    assert total["calls"] == 2
    assert store.report("--model=a", "--model=b")[0]["unmetered_requests"] == 1
    assert "model a or b" in store.said("report", "--model=a", "--model=b")


def test_a_query_that_reads_a_filter_is_told_that_it_has_several(store):
    file = store.write_script("select count(*) from spans where model = $only_model", "mine.sql")
    said = store.cli("report", str(file), "--model=a", "--model=b", code=1)
    assert "$only_model, which takes one value" in said


def test_a_keys_name_applies_to_its_earlier_calls_and_so_does_a_new_name(store):
    def by_key(*more):
        return {row["key_id"]: row["calls"] for row in store.report("keys", *more)}

    spans.write(store, [paid(1.0, key_id=key) for key in (FINGERPRINT, "search", "f" * 12)])
    assert by_key() == {FINGERPRINT: 1, "search": 1, "f" * 12: 1}
    store.instrument(key_names={FINGERPRINT: "search"})
    assert by_key() == {"search": 2, "f" * 12: 1}
    store.cli("report", env={"OTEL_USAGE_KEY_NAMES": f"{FINGERPRINT}=it's new"})
    assert by_key() == {"it's new": 2, "f" * 12: 1}
    for wanted in (FINGERPRINT, "search", "it's new"):
        assert by_key("--key", wanted) == {"it's new": 2}
    select = "select count(distinct key_id) as n from calls"
    assert json.loads(store.cli("sql", select, "--format", "json")) == [{"n": 2}]
    assert store.value(select) == 3  # what was measured stays
