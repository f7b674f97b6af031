"""Tools by their failures, and token sinks by their tokens and servers."""

import pytest

from support import run_trees, spans


@pytest.fixture
def used(store):
    spans.write(store, run_trees.two_servers())
    return store


@pytest.mark.parametrize("top", ["0", "2"])
def test_22_of_178_ranks_above_1_of_5(used, top):
    found = used.report("tools", "--sort", "errors", "--top", top)
    assert [row.pick("server_name errors calls") for row in found[:2]] == [
        ("web", 22, 178),
        ("docs", 1, 5),
    ]


def test_sinks_are_by_tokens_and_each_has_its_server(used):
    assert [row.pick("tool_name server_name estimated_tokens") for row in used.report("sinks")] == [
        ("search", "web", 3000),
        ("search", "docs", 2200),
        ("search", None, 50),
        ("dump", "local", 10),
    ]
