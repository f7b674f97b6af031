"""The reports about one call, run or session, found by its id or the start of it."""

from datetime import UTC

import otel_usage_queries as queries
from otel_usage.query.errors import QueryError
from otel_usage.query.messages import printable
from otel_usage.query.reports import call_cost, run_tree
from otel_usage.query.source import Result, Row, Source

_MORE_OF_A_CALL = (
    *("dialect", "server_address", "upstream_provider", "speed", "inference_geo"),
    *("context_window", "tool_definition_bytes"),
)
_CONTENT = ("input_message", "answer", "reasoning", "truncated")


def fetch_calls(source: Source, wanted: str, ending: str) -> Result:
    """The rows of `calls` that have this id. A span's id is too short to be looked up by hour."""
    source = source.about(wanted, wanted.lower(), are_prefixes=True)
    return source.select(queries.report("call"), ending, id=wanted)


def fetch_run_ids(source: Source, prefix: str, most: int) -> list[str]:
    """The ids of runs that start with `prefix`. One that equals it comes first."""
    return _fetch_ids(source.about(prefix, are_prefixes=True), "run", prefix, most)


def _fetch_ids(source: Source, noun: str, prefix: str, most: int) -> list[str]:
    ending = f"order by id <> $id, id limit {most:d}"
    return [
        row["id"] for row in source.select(queries.report(f"{noun}_ids"), ending, id=prefix).rows
    ]


def find_call(source: Source, wanted: str) -> Result:
    """The calls with this id. A prefix of our id, or a provider's id, may match several.

    If it is one, it has all of `describe_call` but for the captured content.
    """
    names, rows = fetch_calls(source, wanted, "order by started_at, request_id")
    if not rows:
        raise QueryError(
            f"no call has the id {wanted!r} in {printable(source.describe())}. "
            "`otel-usage report calls` lists them."
        )
    names = [*names, *_MORE_OF_A_CALL, "cost_parts"]
    found = [describe_call(source, rows[0])] if len(rows) == 1 else rows
    return Result(names, [{name: row.get(name) for name in names} for row in found])


def describe_call(source: Source, call: Row) -> Row:
    """All that is known of a row of `calls`, whatever the filters.

    `cost_parts` says how the cost of the call itself, and of each charge, was worked out.
    `content` has what was captured.
    """
    whole = source.unfiltered().narrowed(since=call["started_at"]).about(call["request_id"])
    if any(name.startswith("only_") for name in source.parameters):  # they may hide its charges
        call = whole.select_one(queries.report("call"), id=call["span_id"]) or call
    parts = whole.select(
        queries.report("charges_of_call"),
        "order by is_call desc, kind, model, input_tokens, output_tokens",
        span=call["span_id"],
        id=call["request_id"],
    ).rows
    return (
        call
        | {name: parts[0][name] for name in _MORE_OF_A_CALL}
        | {"cost_parts": [call_cost.explain(part) for part in parts]}
        | {"content": {name: parts[0][name] for name in _CONTENT}}
    )


def find_run(source: Source, wanted: str) -> Result:
    """The run, with its steps and those of its sub-agents as `progress`.

    `context` has each call's tokens, and `cause` the step that made the run fail.
    """
    run_id, whole = _complete_id(source, "run", wanted), source.unfiltered()
    names, [run] = whole.about(run_id).select("select * from runs where run_id = $id", id=run_id)
    steps = _fetch_steps(whole, run)
    more = {
        "progress": steps,
        "context": run_tree.context_growth(steps),
        "cause": run_tree.cause_of_failure(run, steps),
    }
    return Result([*names, *more], [run | more])


def _fetch_steps(source: Source, run: Row) -> list[Row]:
    """Run by run, each in order. Here `depth` counts the agents above a step."""
    below = source.select(queries.report("sub_runs"), id=run["run_id"]).rows
    depths = {run["run_id"]: 0} | {each["run_id"]: each["depth"] for each in below}
    source = source.narrowed(since=min(each["start_time"] for each in (run, *below))).about(*depths)
    names, steps = source.select(queries.report("api_progress"), ids=list(depths))
    agents = {step["id"]: step for step in steps if step["kind"] == "agent"}
    steps = [step for step in steps if step["kind"] != "agent"]
    totals = below and source.select(queries.report("sub_run_totals"), ids=list(depths)[1:]).rows
    for each in totals:
        step = agents.get(each["run_id"]) or run_tree.blank_step(names) | _as_step(each)
        steps.append(step | {name: each[name] for name in (*run_tree.INCLUSIVE, "error_code")})
    steps = [
        step
        | {"depth": depths.get(step["run_id"], 0)}
        | {n: step.get(n) for n in run_tree.INCLUSIVE}
        for step in steps
    ]
    return sorted(steps, key=_place)


def _place(step: Row) -> tuple[object, ...]:
    started = step["start_time"].astimezone(UTC)
    return step["depth"], step["run_id"], started, step["position"] or 0, step["id"]


def _as_step(run: Row) -> Row:
    """A sub-agent without a span of its own: it has not ended, or it was inferred."""
    return {name: run[name] for name in ("agent_id", "agent_version", "error")} | {
        "run_id": run["parent_run_id"],
        "id": run["run_id"],
        "kind": "agent",
        "stage": "agent",
        "name": run["agent_id"],
        "agent_name": run["agent_name"] or run["agent_id"],
        "status": {"Success": "success", "Failed": "error"}.get(run["status"]),
        "start_time": run["start_time"],
        "end_time": run["end_time"],
        "duration_ms": run["total_time"],
    }


def steps_in_tree_order(run: Row) -> list[Row]:
    """The steps of a row of `find_run` as a tree. See `run_tree.arrange`."""
    return run_tree.arrange(run)


def find_session(source: Source, wanted: str) -> Result:
    """The session's runs, oldest first."""
    session_id = _complete_id(source, "session", wanted)
    return source.select(
        "select * from runs where session_id = $id", "order by start_time, run_id", id=session_id
    )


def fetch_session_metrics(source: Source, session_id: str) -> Row | None:
    return source.select_one("select * from session_metrics where session_id = $id", id=session_id)


def fetch_conversation(source: Source, conversation_id: str) -> Row | None:
    """Its figures within the window and filters. Its title and origin may be from any run."""

    def within(source: Source) -> Row | None:
        values: Row = {"only_conversation": conversation_id, "title": None, "limit": 1, "offset": 0}
        return source.select_one(queries.report("api_conversations"), **values)

    if (found := within(source)) is None:
        return None
    del found["total_count"]
    if source.parameters and None in (found["title"], found["origin"]):
        whole = within(source.unfiltered()) or found
        found |= {name: found[name] or whole[name] for name in ("title", "origin")}
    return found


def _complete_id(source: Source, noun: str, prefix: str) -> str:
    """The id of a run or session that equals `prefix`, or else the only one that starts with it."""
    prefix = prefix.removeprefix("~")  # tables put it before the id of a partial session
    ids = fetch_run_ids(source, prefix, 6) if noun == "run" else _fetch_ids(source, noun, prefix, 6)
    if not ids:
        raise QueryError(
            f"no {noun} has the id {prefix!r} in {printable(source.describe())}. "
            f"`otel-usage report {noun}s` lists them."
        )
    if len(ids) > 1 and ids[0] != prefix:
        raise QueryError(f"several {noun}s start with {prefix!r}: {printable(', '.join(ids))}.")
    return ids[0]


FINDERS = {"call": find_call, "run": find_run, "session": find_session}
"""By the name that `otel-usage report` takes."""
