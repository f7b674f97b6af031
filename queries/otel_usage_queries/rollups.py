"""Puts together the SQL that makes the rollups, and the SQL that reads them in place of two views.

Both reuse the views. To sum only some spans, or to filter rows that are no spans, it gives
`spans_filtered` another relation to read.
"""

import functools
import hashlib
from collections.abc import Collection

from otel_usage_queries import files
from otel_usage_queries.composing import compose

SUMS = f"{files.PREFIX}usage_sums_base"
RUNS = f"{files.PREFIX}runs_summed"
_FILTERED = f"{files.PREFIX}spans_filtered"
_LOOKING_AROUND = (f"{files.PREFIX}latest_revisions", f"{files.PREFIX}polled_calls")
"""The views that tell about a span from other spans, which need not be among those summed."""


def _filtered(relation: str) -> str:
    """`spans_filtered`, over the file `relation` of `rollups/`."""
    before, after = files.views()[_FILTERED].split("\nfrom spans\n")
    return f"{before}\nfrom (\n{files.rollup(relation)}\n) as spans\n{after}"


def _over(relation: str, select: str, given: Collection[str]) -> str:
    """`select`, over only the spans of `relation`. It sees others from `$context_from` on."""
    around = {n: files.views()[n].replace("$since", "$context_from") for n in _LOOKING_AROUND}
    return compose(select, given, around | {_FILTERED: _filtered(relation)})


def hourly_sums(given: Collection[str] = ()) -> str:
    return _over("chosen_spans", files.rollup("hourly_sums"), given)


def run_rows() -> str:
    return _over("spans_of_chosen_runs", files.rollup("run_rows"), ())


def choose_runs() -> str:
    chosen = f"from (\n{files.rollup('chosen_spans')}\n)"
    return files.statement("rollups/choose_runs").replace("from chosen_spans", chosen)


def _ready(name: str) -> str:
    return f"with filtered as (\n{_filtered(f'usable_{name}')}\n)\n{files.rollup(f'ready_{name}')}"


def ready_sums() -> str:
    """What stands in for `SUMS`."""
    return _ready("sums")


def ready_runs(given: Collection[str], *, has_chosen: bool, has_call_filter: bool) -> str:
    """What stands in for `RUNS`: the stored rows, and the chosen runs summed from their spans."""
    select = f"{_ready('runs')}\nwhere true"
    if has_call_filter:
        select += f"\nand run_id in (\n{files.rollup('matching_runs')}\n)"
    if has_chosen:
        summed = _over("spans_of_chosen_runs", files.views()[RUNS], given)
        select += f"\nand stored_row not in (\n{files.rollup('outdated_runs')}\n)"
        select = f"select * from (\n{select}\n)\nunion all\nselect * from (\n{summed}\n)"
    return select


@functools.cache
def digest() -> str:
    """Changes whenever the rollups would be made differently."""
    made_by = files.without_comments(hourly_sums() + run_rows()).split(), files.functions()
    return hashlib.sha256(repr(made_by).encode()).hexdigest()[:16]
