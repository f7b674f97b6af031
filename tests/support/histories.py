"""Seeded spans that give the rollups every reason to be wrong, in the hours around a DST change."""

import itertools
from datetime import timedelta

from support import spans

HOURS = 16
"""After `spans.START`. Europe's clocks go forward 13 hours in."""
MODELS = ["gpt-5", "gpt-4o-mini", "house-8b"]
KEYS = ["a" * 12, "b" * 12]
USERS = ["ann", "bob", None]
_START_US = int(spans.START.timestamp()) * 10**6


def moment(chance):
    """Often on the hour or next to it, and sometimes outside the spans' time."""
    seconds = 3600 * chance.randrange(-1, HOURS + 2)
    return spans.START + timedelta(seconds=seconds + chance.choice([0, 0, 1e-6, -1, 1234.5]))


class History:
    def __init__(self, chance):
        self.chance, self.numbers, self.held = chance, itertools.count(1), []

    def batch(self, runs):
        """The spans of new runs. Some of them are held back, and come with a later batch."""
        made = self.held + [span for _ in range(runs) for span in self._run()]
        self.chance.shuffle(made)
        self.held = made[: len(made) // 4]
        return made[len(made) // 4 - 3 :]  # and a few come twice

    def _run(self):
        pick, number = self.chance.choice, next(self.numbers)
        at = 3600 * self.chance.randrange(HOURS) + pick([0, 900.25, 3599])
        is_declared, is_partial = pick([True, False]), pick([True, False])
        run = {
            "run_id": f"r{number if self.chance.random() < 0.9 else 1}",  # an app may repeat one
            "parent_run_id": pick([None, None, f"r{number - 1}"]),
            "run_start_us": _START_US + round(at * 10**6) if number % 17 else None,
            "run_inferred": not is_declared,
            "agent_id": pick(["support", "coder"]),
            "agent_version": pick(["1", "2", None]),
            "user_id": pick(USERS),
            "session_id": f"s{number}",
            "session_inferred": True,
            "session_partial": is_partial,
            "launch_id": pick(["first", "second"]),
            "service": pick(["shop", "desk"]),
            "tags": pick([None, {"tenant": "acme"}, {"tenant": "globex"}]),
        }
        if is_declared:
            ending = pick(["Success", "Failed"])
            yield spans.span(at, 9e6, record="run", run_status=ending, input_message="hi", **run)
        for step in range(self.chance.randrange(1, 4)):
            links = {"answer_digest": number} if not step else {}
            links |= {"follows_digest": number - pick([1, 2])} if is_partial and not step else {}
            changed = pick([{}] * 8 + [{"user_id": "bob"}, {"agent_id": "coder"}, {"run_id": None}])
            yield from self._call(at, run | changed, links)
            yield from self._tool(at + 1, run)
            at += pick([2, 2, 3000, 8000])

    def _call(self, at, run, links):
        pick, number = self.chance.choice, next(self.numbers)
        kind = pick(
            ["plain"] * 4 + ["failed", "queued", "advised", "reported", "relayed", "unread"]
        )
        known = run | {
            "request_id": f"{number:032x}",
            "provider": "openai",
            "provider_assumed": False,
            "backend": "api.openai.com:443",
            "model": pick(MODELS),
            "key_id": pick(KEYS),
            "step": pick([None, "plan"]),
            "http_status": 200,
        }
        counts = {"input_tokens": pick([7, 1500, 90_000]), "output_tokens": pick([0, 40])}
        counts |= {"cache_read_tokens": pick([None, 5]), "request_bytes": pick([None, 300])}
        own = links | {"ttfb_ms": number % 50, "ttft_ms": number % 70, "has_output": True}
        own |= {"run_status": pick([None, "Success"])} if run["run_inferred"] else {}
        ms, charge = 100 + number, {"record": "charge"} | known | counts
        if kind == "unread":
            yield spans.span(at, record="unmetered", unmetered_reason="unknown_endpoint", **known)
        elif kind == "failed":
            status = pick(["error", "cancelled", "blocked"])
            failure = {"status": status, "error": "timeout", "http_status": pick([None, 500])}
            yield spans.span(at, ms, **known | own | failure)
        elif kind == "queued":
            yield spans.span(at, ms, usage_unknown=True, **known | own)
            yield spans.span(at, charge_kind="background", **charge)
        elif kind == "relayed":
            answer = counts | {"response_id": f"chatcmpl-{number:020}"}
            app = {"backend": "gateway:4000", "provider_assumed": True}
            yield spans.span(at, 9000, **known | own | answer | app)
            hop = {k: known[k] for k in ("provider", "provider_assumed", "backend", "http_status")}
            yield spans.span(at + 2, 900, service="gateway", model="gpt-5", **hop | answer)
        else:
            cost = 0.125 if kind == "reported" else None
            yield spans.span(at, ms, reported_cost_usd=cost, **known | own | counts)
            if kind == "advised":
                yield spans.span(at, charge_kind="advisor", **charge | {"model": pick(MODELS)})

    def _tool(self, at, run):
        pick, number = self.chance.choice, next(self.numbers)
        tool = {"record": "tool", "activity_id": f"t{number}", "timing": pick(["exact", "bound"])}
        tool |= {"tool_name": pick(["look", "send"]), "server_name": "local"}
        yield spans.span(at, number, status=pick(["success", "error"]), **tool | run)
        if number % 3 == 0:  # later it proves to be another run's, or no call of its own
            other = run | {"run_id": f"other{number}", "record": pick(["tool", "superseded"])}
            yield spans.span(at, number, revision=1, **tool | other)
