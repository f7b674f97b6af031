"""Arranges the steps of a run and of its sub-agents as a tree, in which each level adds up."""

import dataclasses
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from otel_usage.query.source import Row

SPENDING = ("model", "charge")
"""The kinds of steps that have tokens and a cost of their own."""
INCLUSIVE = (
    "inclusive_cost_usd",
    "inclusive_tokens",
    "inclusive_cost_partial",
    "inclusive_tokens_partial",
)


@dataclasses.dataclass(eq=False)
class _Node:
    step: Row
    children: list["_Node"] = dataclasses.field(default_factory=list)
    parent: "_Node | None" = None

    @property
    def start(self) -> datetime:
        return self.step["start_time"]  # type: ignore[no-any-return]

    @property
    def end(self) -> datetime:
        return self.step["end_time"] or self.start

    def lineage(self) -> Iterator["_Node"]:
        node: _Node | None = self
        while node is not None:
            yield node
            node = node.parent


def arrange(run: Row) -> list[Row]:
    """The `progress` of a row of `find_run` in the order of the tree, parents first.

    Each step gains `depth`, `parent_id` and `children`, and the sums of itself and all below it.
    """
    root = _Node({"id": None, "kind": "agent", "name": None, "step": None})
    nodes = [_Node(dict(step)) for step in run["progress"]]
    _link(root, nodes, run["run_id"])
    ordered, waiting = [], [(root, -1, "")]
    while waiting:
        node, depth, step_name = waiting.pop()
        if node.step["kind"] == "step":
            step_name = node.step["name"]
        node.children = _in_named_steps(node, step_name)
        parent_id = node.parent and node.parent.step["id"]
        node.step |= {"depth": depth, "parent_id": parent_id, "children": len(node.children)}
        ordered.append(node)
        waiting += [(child, depth + 1, step_name) for child in reversed(node.children)]
    for node in reversed(ordered[1:]):
        if node.step["kind"] != "agent":  # whose sums are those of the view `runs`
            node.step |= _sums(node)
    return [node.step for node in ordered[1:]]


def _link(root: _Node, nodes: list[_Node], run_id: str) -> None:
    """Put each node below the declared step or the tool that it ran in, or else below its agent."""
    agents = {node.step["id"]: node for node in nodes if node.step["kind"] == "agent"}
    agents[run_id] = root
    blocks = {
        (node.step["run_id"], node.step["span_id"]): node
        for node in nodes
        if node.step["kind"] in ("step", "tool")
    }
    declared: dict[tuple[str, str], list[_Node]] = {}
    calls: dict[str, _Node] = {}
    charges: dict[_Node, list[_Node]] = {}
    for node in nodes:
        step = node.step
        if step["kind"] == "model" and step["request_id"]:
            calls[step["request_id"]] = node
        elif step["kind"] == "charge" and (call := calls.get(step["request_id"])):
            charges.setdefault(call, []).append(node)
            node.parent, step["step"] = call.parent, call.step["step"]
            continue
        elif step["kind"] == "step":
            declared.setdefault((step["run_id"], step["name"]), []).append(node)
        # A span of the app's own may lie between a step and its calls.
        named = reversed(declared.get((step["run_id"], step["step"]), ()))
        parent = (
            blocks.get((step["run_id"], step["parent_span_id"]))
            or next((each for each in named if each.start <= node.start <= each.end), None)
            or agents.get(step["run_id"], root)
        )
        node.parent = root if node in parent.lineage() else parent  # ids can form a loop
    following = {charge for each in charges.values() for charge in each}
    for node in nodes:
        if node.parent and node not in following:
            node.parent.children += [node, *charges.get(node, ())]


def _in_named_steps(parent: _Node, around: str) -> list[_Node]:
    """The children, with those of one visit to a framework's step below one node.

    Such a step has no span, only its name on each call. A visit is over once something else has
    begun after its end, so parallel steps stay whole, and each turn of a loop is its own.
    """
    found: list[_Node] = []
    visits: dict[str, _Node] = {}
    for child in parent.children:
        name = child.step["step"]
        if not name or name == around:
            visits = {each: v for each, v in visits.items() if v.end > child.start}
            found.append(child)
            continue
        if (visit := visits.get(name)) is None:
            visits = {each: v for each, v in visits.items() if v.end > child.start}
            visit = visits[name] = _Node(_named_step(child.step), parent=parent)
            found.append(visit)
        child.parent = visit
        visit.children.append(child)
        end = max(visit.end, child.end)
        length = _in_utc(end) - _in_utc(visit.start)
        visit.step |= {"end_time": end, "duration_ms": length / timedelta(milliseconds=1)}
    return found


def _in_utc(moment: datetime) -> datetime:
    """Python subtracts two times of one zone by the wall clock, even across a clock change."""
    return moment.astimezone(UTC)


def _named_step(first: Row) -> Row:
    kept = ("run_id", "agent_id", "agent_name", "agent_version", "start_time")
    name = first["step"]
    return (
        blank_step(first)
        | {each: first[each] for each in kept}
        | {"id": f"step-{first['id']}", "kind": "step", "stage": name, "name": name}
    )


def blank_step(names: Iterable[str]) -> Row:
    """A step that has no span of its own."""
    flags = ("inferred", "outcome_unknown", "usage_unknown", "unpriced", "possibly_billed")
    return dict.fromkeys(names) | dict.fromkeys(flags, False)


def _sums(node: _Node) -> Row:
    step, below = node.step, [child.step for child in node.children]
    usage = (step["kind"] in SPENDING and step["token_usage"]) or {}
    tokens = [usage.get("prompt_tokens"), usage.get("completion_tokens")]
    lacks_cost = step["usage_unknown"] or step["unpriced"] or step["possibly_billed"]
    return {
        "inclusive_cost_usd": _sum([step["cost_usd"], *(s["inclusive_cost_usd"] for s in below)]),
        "inclusive_tokens": _sum([*tokens, *(s["inclusive_tokens"] for s in below)]),
        "inclusive_cost_partial": lacks_cost or any(s["inclusive_cost_partial"] for s in below),
        "inclusive_tokens_partial": step["usage_unknown"]
        or any(s["inclusive_tokens_partial"] for s in below),
    }


def _sum(values: list[Any]) -> Any:
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def context_growth(steps: list[Row]) -> list[Row]:
    """One row per model call with token counts, run by run, each in the order of its calls.

    `growth` is the change of the input since the call before it in the same run, and `after` names
    the tools that ran in between.
    """
    late = {step["request_id"]: step for step in steps if step["charge_kind"] == "background"}
    previous: dict[str, int] = {}
    tools: dict[str, list[str]] = {}
    rows = []
    for step in steps:
        if step["kind"] == "tool":
            tools.setdefault(step["run_id"], []).append(step["name"])
        counted = step if step["token_usage"] else late.get(step["request_id"], step)
        usage = counted["token_usage"]
        if step["kind"] != "model" or not usage or usage["prompt_tokens"] is None:
            continue
        tokens, before = usage["prompt_tokens"], previous.get(step["run_id"])
        previous[step["run_id"]] = tokens
        rows.append(
            {name: step[name] for name in ("id", "run_id", "agent_id", "step", "start_time")}
            | {
                "model": step["name"],
                "input_tokens": tokens,
                "cache_read_tokens": usage["prompt_tokens_details"]["cached_tokens"],
                "output_tokens": usage["completion_tokens"],
                "growth": None if before is None else tokens - before,
                "after": tools.pop(step["run_id"], []),
                "window_share": counted["estimated_ratio_tokens"],
                "cost_usd": counted["cost_usd"],
            }
        )
    return rows


def cause_of_failure(run: Row, steps: list[Row]) -> Row | None:
    """What a failed run did last, if that went wrong too. A sub-agent leads on to what it did."""
    by_run: dict[str, Row] = {}
    for step in steps:
        if step["kind"] in ("model", "tool", "agent") or step["charge_kind"] == "background":
            by_run[step["run_id"]] = step
    cause, run_id = None, run["run_id"] if run["status"] == "Failed" else None
    while (last := by_run.pop(run_id or "", None)) and last["status"] not in ("success", None):
        cause, run_id = last, last["id"] if last["kind"] == "agent" else None
    names = "id kind name run_id agent_id status error error_code blocked_reason"
    return cause and {name: cause[name] for name in names.split()}
