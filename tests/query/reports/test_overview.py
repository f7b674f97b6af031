from zoneinfo import ZoneInfo

from benchmarks.store.generate import generate
from otel_usage.query.connect import open_source
from otel_usage.query.reports import overview
from support import spans, unread


def test_its_figures_are_those_of_the_public_views(store):
    generate(store.path, 1500, days=2)
    only_a_run = spans.span(record="run", run_id="r0", agent_id="idle", run_status="Success")
    spans.write(store, [*unread.requests(), spans.paid(1), only_a_run])
    with open_source(store.path, ZoneInfo("UTC"), {}) as source:
        found = overview.fetch(source)
        for rows, view, key in [
            ([found.total], "totals", "calls"),
            (found.models, "model_metrics", "model"),
            (found.agents, "agent_metrics", "agent_id"),
        ]:
            public = {row[key]: row for row in source.select(f"select * from {view}").rows}
            assert {row[key] for row in rows} == public.keys()
            for row in rows:
                theirs = public[row[key]] | {"run_count": public[row[key]].get("total_requests")}
                shared = row.keys() & theirs.keys()
                if view == "agent_metrics":
                    shared -= {"last_used", *(name for name in shared if name.endswith("_ms"))}
                assert {n: row[n] for n in shared} == {n: theirs[n] for n in shared}
                assert {"cost_usd", "calls", "total_tokens"} <= shared
    costs = [row["cost_usd"] or 0 for row in found.agents]
    assert costs == sorted(costs, reverse=True)
    assert {"idle", None} <= {row["agent_id"] for row in found.agents}
