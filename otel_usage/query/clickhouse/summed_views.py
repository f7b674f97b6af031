"""The views from `spans` up to `usage_sums_base` once more, for rows of totals in place of spans.

Each is our own view with a few words changed, so that pricing is written once.
"""

import functools

import otel_usage_queries as queries
from otel_usage.query.clickhouse import tables

REPLACED = "otel_usage_usage_sums_base"
"""The view that totals can answer."""
OVER_TOTALS = "summed_usage_sums_base"
_CHANGES = {
    "spans_filtered": {"\nfrom spans\n": f"\nfrom {tables.SUMMED_SPANS} as spans\n"},
    "spans_priced": {
        "coalesce(input_tokens, 0) > above_tokens": "coalesce(most_input_tokens, 0) > above_tokens",
        "coalesce(input_tokens, 0) <= up_to": "coalesce(most_input_tokens, 0) <= up_to",
        "coalesce(per_call, 0)": "coalesce(per_call * spans, 0)",
        # One call cannot cost a million dollars, but many can.
        "as decimal(18, 0)": "as decimal(26, 0)",
        "as own_cost_usd\n    from parts\n": "as any_cost_usd from parts) as summed\n",
        "costed as (\n": "costed as (select *, case when spans > 1 or any_cost_usd < 1000000 "
        "then any_cost_usd end as own_cost_usd from (\n",
    },
    "spans_with_gaps": {},
    "usage_base": {"\nselect\n": "\nselect last_started_at, spans, unnamed_requests,\n"},
    "usage_sums_base": {
        "started_at as last_started_at": "last_started_at",
        "1::bigint as spans": "spans",
        "0::bigint as counted_unpriced": (
            "case when unpriced then unnamed_requests else 0 end as counted_unpriced"
        ),
    },
}


@functools.cache
def selects() -> dict[str, str]:
    """Each view's SELECT, by its name."""
    found = {}
    for view, changes in _CHANGES.items():
        select = queries.views()[f"otel_usage_{view}"]
        for old, new in changes.items():
            if select.count(old) != 1:
                raise AssertionError(f"{view}.sql no longer has {old!r} once: see {__file__}")
            select = select.replace(old, new)
        for other in _CHANGES:
            select = select.replace(f"otel_usage_{other} as ", f"summed_{other} as ")
        found[f"summed_{view}"] = select
    return found
