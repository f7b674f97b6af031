"""Reads an HTML report back, and makes traffic to draw."""

import json
import re

from support import spans

DAY = 86_400


def charts_of(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def traffic():
    """For 30 days `busy` has two calls a day at $0.01, and `dear` one at $1 more each day.

    On the first day, eleven other models have three calls of $0.10, and `flaky` fails once.
    """
    made = [spans.paid(0.01, n * DAY / 2, model="busy", input_tokens=1000) for n in range(60)]
    made += [spans.paid(n + 1.0, n * DAY, model="dear", agent_id="a") for n in range(30)]
    made += [spans.paid(0.1, model=f"m{n % 11:02}", user_id=f"u{n}") for n in range(33)]
    return [*made, spans.span(model="flaky", status="error", error="http_500", http_status=500)]
