"""What the demo shows: a run whose sub-agent failed, who spent what, and the overview."""

import shlex
from collections.abc import Sequence

from otel_usage.query.reports import lookup
from otel_usage.query.source import Source
from otel_usage.rendering import cells, reports
from otel_usage.rendering.screen import Screen

_FAILED_SUB_AGENT = """select parent_run_id from runs
    where status = 'Failed' and parent_run_id is not null order by start_time desc limit 1"""


def draw(screen: Screen, source: Source, store_options: Sequence[str]) -> bool:
    """Each report comes below its command. Returns whether the store has the demo's traffic."""
    if (failed := source.select_one(_FAILED_SUB_AGENT)) is None:
        return False
    run = cells.short_id(failed["parent_run_id"])
    for name, wanted, by in [("run", run, ""), ("cost", "", "tag:tenant,user"), (None, "", "")]:
        words = filter(None, ["otel-usage", "report", name, wanted, by and "--by", by])
        screen.say()
        screen.say(f"$ {shlex.join([*words, *store_options])}", "bold")
        request = lookup.resolve(
            source, name, wanted, sort=None, top=None, by=[by] if by else [], compare=False
        )
        reports.draw(screen, request, store_options)
    return True
