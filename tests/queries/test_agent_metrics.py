"""Random agent traffic through the real tap. Counts come from the plan, times from spans."""

import dataclasses
import random

import pytest

import otel_usage
from support import spans
from support.dialects import DIALECTS
from support.spans import mean, percentile, total
from support.talk import Talk, tool

FAILURE = "Error executing tool: no"


@dataclasses.dataclass
class Run:
    session: int
    agent: str
    version: str
    status: str = "Incomplete"
    calls: list = dataclasses.field(default_factory=list)
    """The place of each call among all that were made, and whether it was answered."""
    tokens: list = dataclasses.field(default_factory=list)
    tools: list = dataclasses.field(default_factory=list)
    """The name of each, and `failed`, `blocked`, `unknown` or `ok`."""


def conversation(number, generator, runs, counter):
    """Yields after each model call, so that conversations interleave."""
    talk = Talk(generator.choice(DIALECTS), generator.random() < 0.6)
    agent, version = generator.choice("ab"), generator.choice("12")
    for turn in range(generator.randint(1, 3)):
        runs.append(run := Run(number, agent, version))
        talk.say(f"Question {turn} of {number}")
        while True:
            failures, dies = generator.choice([0, 0, 0, 1]), generator.random() < 0.08
            names = generator.choices(
                ["look", "other", "write", "note"], k=generator.choice([0, 0, 1, 2])
            )
            tokens = generator.randrange(900), generator.randrange(90)
            with otel_usage.session(agent_id=agent, agent_version=version):
                for attempt in range(failures + dies):
                    talk.fail(retries=attempt)
                    run.calls.append((next(counter), False))
                if dies:
                    run.status = "Failed"
                    return
                asked = [tool(name, n=generator.random()) for name in names]
                talk.get(
                    "" if names else f"Answer {turn} for {number}",
                    *asked,
                    tokens=tokens,
                    retries=failures,
                )
            run.calls.append((next(counter), True))
            run.tokens.append(sum(tokens))
            yield
            if not names:
                run.status = "Success"
                break
            if generator.random() < 0.08:
                return
            outcomes = [generator.choice(["ok", "ok", "failed", "blocked"]) for _ in names]
            texts = {
                "ok": "fine",
                "failed": (FAILURE, True),
                "blocked": "The tool call was denied.",
            }
            talk.give(*(texts[outcome] for outcome in outcomes))
            run.tools += [
                (name, "unknown" if outcome == "ok" and not talk.dialect.has_flag else outcome)
                for name, outcome in zip(names, outcomes, strict=True)
            ]


def play(store, seed):
    generator, runs, counter = random.Random(seed), [], iter(range(10**6))
    active = [conversation(number, generator, runs, counter) for number in range(40)]
    while active:
        if next(chosen := generator.choice(active), "over") == "over":
            active.remove(chosen)
    calls = store.spans()
    for run in runs:
        first, last = calls[run.calls[0][0]], calls[run.calls[-1][0]]
        run.started_at, run.start = first["started_at"], milliseconds(first)
        run.end = (
            None if run.status == "Incomplete" else milliseconds(last) + last["duration_us"] / 1000
        )
        run.time = run.end and run.end - run.start
        output = next((calls[place] for place, answered in run.calls if answered), None)
        run.ttft = (
            output and output["ttft_ms"] and milliseconds(output) + output["ttft_ms"] - run.start
        )
    return runs


def milliseconds(call):
    return (call["started_at"] - spans.START).total_seconds() * 1000


def outcomes_of(runs):
    return [outcome for run in runs for _, outcome in run.tools]


def ratio(above, below):
    return above / below if below else None


def of_agent(runs):
    statuses, sessions = [run.status for run in runs], len({run.session for run in runs})
    times, ttfts = [run.time for run in runs], [run.ttft for run in runs]
    return {
        "total_requests": len(runs),
        "total_sessions": sessions,
        "avg_session_rounds": len(runs) / sessions,
        "incomplete_runs": statuses.count("Incomplete"),
        "run_success_rate": ratio(
            100 * statuses.count("Success"), len(runs) - statuses.count("Incomplete")
        ),
        "avg_execute_duration": mean(times),
        "avg_ttft_duration": mean(ttfts),
        **{f"p{p}_execute_duration": percentile(times, p / 100) for p in (50, 95)},
        **{f"p{p}_ttft_duration": percentile(ttfts, p / 100) for p in (50, 95)},
    }


def of_agents_tools_and_tokens(runs):
    outcomes = outcomes_of(runs)
    return {
        "tool_success_rate": ratio(
            100 * (outcomes.count("ok") + outcomes.count("unknown")), len(outcomes)
        ),
        "outcome_unknown": outcomes.count("unknown"),
        "total_tokens": total(tokens for run in runs for tokens in run.tokens),
    }


def of_session(runs):
    ends = [run.end for run in runs if run.end]
    return {
        "session_run_count": len(runs),
        "session_duration": max(ends) - runs[0].start if ends else None,
        "avg_run_execute_duration": mean(run.time for run in runs),
        "avg_run_ttft_duration": mean(run.ttft for run in runs),
        "run_error_count": sum(run.status == "Failed" for run in runs),
        "tool_fail_count": outcomes_of(runs).count("failed"),
        "total_tokens": total(tokens for run in runs for tokens in run.tokens),
    }


def assert_equal(rows, wanted):
    assert len(rows) == len(wanted)
    for row, each in zip(rows, wanted, strict=True):
        assert {name: row[name] for name in each} == pytest.approx(each, abs=0.01)


def grouped(runs, name):
    return [
        [run for run in runs if getattr(run, name) == key]
        for key in dict.fromkeys(getattr(run, name) for run in runs)
    ]


@pytest.mark.parametrize("seed", range(3))
def test_run_metrics_equal_a_plain_computation(metered, seed):
    runs = sorted(play(metered, seed), key=lambda run: run.start)
    by_agent = sorted(runs, key=lambda run: run.agent)
    assert_equal(
        metered.query("select * from runs order by start_time"),
        [
            {
                "status": r.status,
                "total_time": r.time,
                "ttft": r.ttft,
                "total_tokens": total(r.tokens),
                "tool_call_count": len(r.tools),
                "calls": len(r.calls),
            }
            for r in runs
        ],
    )
    assert_equal(
        metered.query("select * from session_metrics order by start_time"),
        [of_session(each) for each in grouped(runs, "session")],
    )
    assert_equal(
        metered.query("select * from agent_metrics(only_agent_version := '2') order by agent_id"),
        [
            of_agent(each) | of_agents_tools_and_tokens(each)
            for each in grouped([r for r in by_agent if r.version == "2"], "agent")
        ],
    )
    cut = runs[len(runs) // 2].started_at
    for end, is_inside in (
        ("since", lambda run: run.started_at >= cut),
        ("until", lambda run: run.started_at < cut),
    ):
        assert_equal(
            metered.query(f"select * from agent_metrics({end} := ?) order by agent_id", cut),
            [of_agent(each) for each in grouped(list(filter(is_inside, by_agent)), "agent")],
        )


def random_tool_call(generator):
    name = generator.choice(["a", "b", "c", "other", "other"])
    timing = "bound" if name == "a" else generator.choice(["exact", "bound", "none"])
    return {
        "record": "tool",
        "server_name": generator.choice(["local", "kit"]),
        "tool_name": name,
        "timing": timing,
        "ms": generator.randrange(1, 500),
        "status": generator.choice(["success"] * 5 + ["error", "cancelled", "blocked"]),
        "outcome_unknown": False,
        "request_bytes": generator.choice([None, generator.randrange(99)]),
        "response_bytes": generator.choice([None, generator.randrange(9999)]),
    }


def of_tools(groups):
    calls, durations = [call for group in groups for call in group], []
    for group in groups:
        ran = [call for call in group if call["status"] != "blocked"]
        exact = [call["ms"] for call in ran if call["timing"] == "exact"]
        durations += exact or [call["ms"] for call in ran if call["timing"] == "bound"]
    errors = sum(call["status"] in ("error", "cancelled") for call in calls)
    sent, received = (
        [call[side] for call in calls] for side in ("request_bytes", "response_bytes")
    )
    return {
        "calls": len(calls),
        "errors": errors,
        "blocked": sum(call["status"] == "blocked" for call in calls),
        "error_rate": errors / len(calls),
        "p50_ms": percentile(durations, 0.5),
        "p95_ms": percentile(durations, 0.95),
        "total_req_bytes": total(sent),
        "total_resp_bytes": total(received),
        "avg_req_bytes": mean(sent),
        "avg_resp_bytes": mean(received),
        "sized_calls": len(received) - received.count(None),
    }


@pytest.mark.parametrize(
    ("sort", "by"),
    [
        ("calls", "calls"),
        ("resp_bytes", "total_resp_bytes"),
        ("error_rate", "error_rate"),
        ("p95", "p95_ms"),
    ],
)
def test_top_tools_equal_a_plain_computation_for_any_n(store, sort, by):
    generator = random.Random(sort)
    calls = [random_tool_call(generator) for _ in range(150)]
    spans.write(store, [spans.span(**call) for call in calls])
    tools = {}
    for call in calls:
        tools.setdefault((call["server_name"], call["tool_name"]), []).append(call)
    ranked = sorted(tools, key=lambda key: (-of_tools([tools[key]])[by], key))
    own = [of_tools([tools[key]]) | {"server_name": key[0], "tool_name": key[1]} for key in ranked]
    assert_equal(
        store.query("select * from tool_usage order by server_name, tool_name"),
        sorted(own, key=lambda row: (row["server_name"], row["tool_name"])),
    )
    for n in (0, 3, len(tools)):
        rest = [tools[key] for key in ranked[n:]]
        other = (
            [
                of_tools(rest)
                | {"server_name": None, "tool_name": "other", "tools_folded": len(rest)}
            ]
            if rest
            else []
        )
        assert_equal(store.query("select * from top_tools(?, sort := ?)", n, sort), own[:n] + other)
