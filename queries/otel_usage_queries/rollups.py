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
ID_CHARACTERS = 18
"""The start of an id can be looked up if it has this many. Providers' prefixes take up to half."""
_FILTERED = f"{files.PREFIX}spans_filtered"
_LOOKING_AROUND = (f"{files.PREFIX}latest_revisions", f"{files.PREFIX}polled_calls")
"""The views that tell about a span from other spans, which need not be among those summed."""


def _reading(view: str, relation: str) -> str:
    """`view`, over the file `relation` of `rollups/` in place of `spans`."""
    before, after = files.views()[view].split("\nfrom spans\n")
    return f"{before}\nfrom (\n{files.rollup(relation)}\n) as spans\n{after}"


def _filtered(relation: str) -> str:
    return _reading(_FILTERED, relation)


def _over(relation: str, select: str, given: Collection[str]) -> str:
    """`select`, over only the spans of `relation`. It sees others from `$context_from` on."""
    around = {n: files.views()[n].replace("$since", "$context_from") for n in _LOOKING_AROUND}
    return compose(select, given, around | {_FILTERED: _filtered(relation)})


def hourly_sums(given: Collection[str] = ()) -> str:
    return _over("chosen_spans", files.rollup("hourly_sums"), given)


def run_rows() -> str:
    return _over("spans_of_chosen_runs", files.rollup("run_rows"), ())


def _over_chosen(sql: str) -> str:
    return sql.replace("from chosen_spans", f"from (\n{files.rollup('chosen_spans')}\n)")


def choose_runs() -> str:
    return _over_chosen(files.statement("rollups/choose_runs"))


def hash_of_id() -> str:
    """An expression over a column `id`."""
    expression = files.without_comments(files.rollup("hash_of_id"))
    return expression.replace("ID_CHARACTERS", str(ID_CHARACTERS))


def id_hours() -> str:
    return _over_chosen(files.rollup("id_hours")).replace("HASH_OF_ID", hash_of_id())


def over_chosen_spans() -> dict[str, str]:
    """What stands in for the views that read `spans`, where only those of a few hours matter."""
    around = {name: _reading(name, "spans_near_chosen") for name in _LOOKING_AROUND}
    return around | {_FILTERED: _filtered("chosen_spans")}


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
    selects = hourly_sums() + run_rows() + id_hours()
    for name, function in reversed(files.functions().items()):  # a caller before what it calls
        if f"{name}(" in selects:
            selects += f"\n{function.parameters} {function.expression}"
    made_by = " ".join(files.without_comments(selects).split())
    return hashlib.sha256(made_by.encode()).hexdigest()[:16]
