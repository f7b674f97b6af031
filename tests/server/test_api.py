import time
from datetime import datetime, timedelta
from itertools import pairwise
from urllib.parse import quote

import httpx
import pytest

from otel_usage.server import schemas
from support import spans
from support.commands import listening
from support.compare import roughly
from support.shop import HOSTILE

AGENT = "/observability/agent/support"
SESSION = f"{AGENT}/conversation/c1/session/s1"


def read(api, path, schema, **body):
    is_post = path.startswith("/observability")
    answer = api.post(path, json=body or None) if is_post else api.get(path, params=body)
    assert answer.status_code == 200, answer.text
    schema.model_validate(answer.json())
    return answer.json()


def pick(row, names):
    return tuple(row[name] for name in names.split())


def test_an_agent_has_what_it_declared_and_the_numbers_of_the_command(api, shop_store):
    found = read(api, f"{AGENT}/detail", schemas.AgentDetail)
    assert pick(found["agent"], "id version name key avatar") == (
        "support",
        "2",
        "support",
        "sup",
        None,
    )
    assert found["agent"]["publish_info"] == {"is_api_agent": True} | dict.fromkeys(
        ["is_sdk_agent", "is_skill_agent", "is_data_flow_agent"]
    )
    assert "config" not in found["agent"]
    assert pick(found, "total_requests total_sessions avg_session_rounds input_tokens") == (
        3,
        2,
        1.5,
        72,
    )
    assert pick(found, "run_success_rate tool_success_rate") == pytest.approx((200 / 3, 100 / 3))
    [printed] = shop_store.report("agents", "--agent", "support")
    del printed["last_used"]
    assert {name: found[name] for name in printed} == roughly(printed)

    found = read(
        api, f"{AGENT}/detail", schemas.AgentDetail, agent_version="1", include_config=True
    )
    assert (found["total_requests"], found["agent"]["config"]) == (1, {"tone": "dry"})
    idle = read(api, f"{AGENT}/detail", schemas.AgentDetail, end_time=1000)
    assert pick(idle, "total_requests run_success_rate input_tokens") == (0, None, None)


def test_conversations_lead_to_sessions_runs_and_steps(api):
    listed = read(api, f"{AGENT}/conversation", schemas.Conversations)
    assert [pick(each, "id title origin status") for each in listed["entries"]] == [
        ("s2", None, None, "completed"),
        ("c1", "Late parcel", "web", "failed"),
    ]
    assert abs(listed["entries"][0]["create_time"] / 1000 - time.time()) < 3600
    for body, ids, total in [
        ({"title": "PARC"}, ["c1"], 1),
        ({"title": "%"}, [], 0),
        ({"size": 1, "page": 2}, ["c1"], 2),
        ({"page": 9}, [], 2),
        ({"start_time": listed["entries"][0]["create_time"]}, ["s2"], 1),
    ]:
        found = read(api, f"{AGENT}/conversation", schemas.Conversations, **body)
        assert ([each["id"] for each in found["entries"]], found["total_count"]) == (ids, total)

    [session] = read(api, f"{AGENT}/conversation/c1/session", schemas.Sessions)["entries"]
    assert session == read(api, f"{SESSION}/detail", schemas.Session)
    assert pick(session, "session_run_count run_error_count tool_fail_count") == (2, 1, 1)

    failed, run = read(api, f"{SESSION}/run", schemas.Runs)["entries"]
    assert run == read(api, f"{SESSION}/run/r1/detail", schemas.Run)
    assert pick(failed, "run_id status tool_call_failed_count") == ("r2", "Failed", 1)
    assert pick(run, "status call_type total_tokens ttft") == ("Success", "chat", 52, None)
    assert [step["stage"] for step in run["progress"]] == ["model", "tool", "model"]
    assert run["progress"][1]["skill_info"]["name"] == "find_order"
    assert pick(run["progress"][2]["token_usage"], "prompt_tokens total_tokens") == (32, 37)


def test_a_conversations_status_is_that_of_its_latest_run(store):
    def run(conversation, minutes_ago, status=None, **more):
        began = time.time() - 60 * minutes_ago
        ids = {"run_id": f"{conversation}{minutes_ago}", "run_start_us": int(began * 10**6)}
        more |= {"agent_id": "a", "conversation_id": conversation, "run_inferred": True}
        return spans.span(began - spans.START.timestamp(), run_status=status, **ids | more)

    spans.write(
        store,
        [
            run("retried", 900, "Failed", conversation_title="Late parcel"),
            run("retried", 2, "Success"),
            run("retried", 1, "Failed", parent_run_id="retried2"),
            run("refused", 3, "Failed", error="http_429", error_code="insufficient_quota"),
            run("working", 50),
            run("dead", 70),
        ],
    )
    agent = "/observability/agent/a/conversation"
    with listening(store, "serve") as url, httpx.Client(base_url=url, trust_env=False) as client:
        listed = read(client, agent, schemas.Conversations)["entries"]
        assert [pick(each, "id status error") for each in listed] == [
            ("retried", "completed", None),
            ("refused", "failed", "insufficient_quota"),
            ("working", "active", None),
            ("dead", "incomplete", None),
        ]
        assert read(client, f"{agent}/retried/detail", schemas.Conversation) == listed[0]
        since = int(time.time() - 600) * 1000
        recent = read(client, f"{agent}/retried/detail", schemas.Conversation, start_time=since)
        assert pick(recent, "title run_count") == ("Late parcel", 2)


def test_any_text_can_be_an_id(api):
    name = quote(HOSTILE, safe="")
    path = f"/observability/agent/{name}/conversation/{name}/session/{name}/run/r4/detail"
    assert pick(read(api, path, schemas.Run), "agent_id session_id") == (HOSTILE, HOSTILE)
    assert read(api, "/api/v1/activity", schemas.Activities, tool="' or true --")["total"] == 0


@pytest.mark.parametrize(
    ("path", "body", "status", "field"),
    [
        ("/observability/agent/nobody/detail", {}, 404, "agent_id"),
        (f"{AGENT}/conversation/c9/detail", {}, 404, "conversation_id"),
        (f"{AGENT}/conversation/c9/session", {}, 404, "conversation_id"),
        (f"{AGENT}/conversation/c1/session/s2/detail", {}, 404, "session_id"),
        (f"{SESSION}/run/r3/detail", {}, 404, "run_id"),
        (f"{AGENT}/conversation", {"page": 0}, 422, "page"),
        (f"{AGENT}/conversation", {"size": 1001}, 422, "size"),
        (f"{AGENT}/detail", {"start_time": 5, "end_time": 5}, 422, "end_time"),
        (f"{AGENT}/detail", {"start_time": "soon"}, 422, "start_time"),
        ("/api/v1/activity?limit=0", None, 422, "limit"),
        ("/api/v1/activity?limit=101", None, 422, "limit"),
        ("/api/v1/activity?offset=-1", None, 422, "offset"),
        ("/api/v1/activity?type=other", None, 422, "type"),
        ("/api/v1/activity?start_time=2026-02-01&end_time=2026-01-01", None, 422, "end_time"),
        ("/api/v1/activity/01ARZ3NDEKTSV4RRFFQ69G5FAV", None, 404, "id"),
        ("/api/v1/activity/usage?window=1y", None, 422, "window"),
        ("/api/v1/activity/usage?sort=name", None, 422, "sort"),
    ],
)
def test_errors_name_the_field(api, path, body, status, field):
    answer = api.get(path) if body is None else api.post(path, json=body)
    assert (answer.status_code, answer.json()["field"]) == (status, field)
    assert answer.json()["detail"].startswith(f"{field}: ")


@pytest.mark.parametrize(("window", "minutes"), [("24h", 5), ("7d", 60), ("all", 1440)])
def test_usage_graphs(api, window, minutes):
    found = read(api, "/api/v1/activity/usage", schemas.Usage, window=window, top=1)
    assert pick(found, "window token_source tokens_saved") == (window, "bytes", 40)
    assert [pick(t, "tool_name calls errors total_resp_bytes") for t in found["tools"]] == [
        ("find_order", 2, 1, 300)
    ]
    assert pick(found["other"], "calls blocked tools_folded") == (2, 1, 2)
    starts = [datetime.fromisoformat(bucket["start"]) for bucket in found["timeline"]]
    assert all(b - a == timedelta(minutes=minutes) for a, b in pairwise(starts))
    assert {start.timestamp() % (minutes * 60) for start in starts} == {0}
    assert len(starts) in {"24h": [289], "7d": [169], "all": [1, 2]}[window]
    assert [sum(b[name] for b in found["timeline"]) for name in ("calls", "errors")] == [4, 1]


def test_usage_is_filtered_and_has_other_only_when_it_was_cut(api):
    found = read(api, "/api/v1/activity/usage", schemas.Usage, server="shop", status="blocked")
    assert ([tool["tool_name"] for tool in found["tools"]], "other" in found) == (["refund"], False)


def test_the_activity_log(api):
    log = read(api, "/api/v1/activity", schemas.Activities)
    assert (log["total"], log["activities"][0]["type"]) == (6, "quarantine_change")
    times = [datetime.fromisoformat(record["timestamp"]) for record in log["activities"]]
    assert times == sorted(times, reverse=True)
    oldest = log["activities"][-1]
    assert oldest == read(api, f"/api/v1/activity/{oldest['id'].lower()}", schemas.Activity)
    assert pick(oldest, "server_name tool_name response_bytes") == ("shop", "find_order", 300)
    for query, count, total in [
        ({"type": "tool_call"}, 4, 4),
        ({"status": "blocked"}, 2, 2),
        ({"server": "shop", "tool": "find_order", "status": "error"}, 1, 1),
        ({"session_id": "s1"}, 4, 4),
        ({"limit": 4, "offset": 4}, 2, 6),
        ({"offset": 500}, 0, 6),
        ({"end_time": log["activities"][-2]["timestamp"]}, 1, 1),
        ({"start_time": log["activities"][0]["timestamp"]}, 1, 1),
    ]:
        found = read(api, "/api/v1/activity", schemas.Activities, **query)
        assert (len(found["activities"]), found["total"]) == (count, total), query


def test_the_snapshot_and_health(api):
    found = read(api, "/api/v1/metrics/snapshot", schemas.Snapshot)
    assert pick(found["overall"], "calls calls_2xx input_tokens") == (5, 5, 82)
    assert (list(found["per_backend"]), len(found["recent"])) == (["models.test:80"], 5)
    health = read(api, "/healthz", schemas.Health)
    assert pick(health, "status drops") == ("ok", {"dropped": 0, "set_aside": 0})
    assert health["journal_backlog"] == {"segments": 0, "bytes": 0}
    assert health["response_times"]["GET /api/v1/metrics/snapshot"]["count"] >= 1


def test_a_repeated_filter_is_refused_and_not_cut_to_its_last_value(api):
    answer = api.get("/api/v1/activity?tool=a&tool=b")
    assert answer.status_code == 422
    assert "give it once" in answer.text
