"""The dashboard's views over 30 days of a large store, beside the same on a store of one day."""

import contextlib
import functools
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import httpx

from benchmarks.processes import serving
from benchmarks.rounds import interleave
from benchmarks.store import commands, data
from benchmarks.store.reports import ratio_row, seconds
from benchmarks.tables import print_table, progress
from otel_usage_exporter.store import database

_SINCE = data.END - timedelta(days=30)
_WINDOW = {"since": _SINCE.isoformat(), "until": data.END.isoformat()}
_VIEWS = {
    "Overview": [["overview"], ["findings", "reports/errors"]],
    "Cost": [
        ["cost", "values?by=tag"],
        ["cost-by-day", "change", "reports/cache", "reports/waste"],
    ],
    **{name: [[f"reports/{name.lower()}"]] for name in ("Calls", "Runs", "Sessions", "Users")},
    "Agents": [["agents"]],
    "Tools": [["tool-usage"], ["reports/sinks"]],
    "Activity": [["activity"]],
}
"""The routes that a view reads before it is drawn, and those of the cards that it then adds."""
_IDS = """select replace(request_id::varchar, '-', ''), provider_request_id, run_id, session_id
from spans where record = 'call' and provider_request_id is not null and run_id is not null
order by started_at limit 1 offset 100"""


def compare(large: Path, day: Path, rounds: int) -> None:
    with database.open_file(day, read_only=True) as connection:
        [(call, providers, run, session)] = connection.execute(_IDS).fetchall()
    views = _VIEWS | {
        "a search by id": [[f"search?q={providers}"]],
        "a call": [[f"call?id={call}"]],
        "a run": [[f"run?id={run}"]],
        "a session": [[f"session?id={session}", f"reports/runs?session={session}"]],
    }
    rows = []
    with contextlib.ExitStack() as stack:
        clients = [_client(stack, store) for store in (large, day)]
        for name, (first, *later) in views.items():
            progress(f"the dashboard: {name}")
            row = _row(name, clients, first, rounds)
            rest = _row(name, clients, later[0], rounds)[1:4] if later else ["", "", ""]
            rows.append(row + rest)
    stores = [f"{data.count(large):,} spans", "one day", "ratio"]
    header = ["", *stores, "target", "its later cards", *stores[1:]]
    print_table("The dashboard over 30 days, uncached, in seconds", header, rows)


def _client(stack: contextlib.ExitStack, store: Path) -> httpx.Client:
    command = [*commands.OURS, "serve", "--port", "PORT", "--db", store]
    url = f"{stack.enter_context(serving(command, OTEL_USAGE_CACHE_TTL='0')).url}/api/v1/dashboard/"
    client = stack.enter_context(httpx.Client(base_url=url, timeout=600, trust_env=False))
    _load(client, ["overview"])  # its imports
    return client


def _row(name: str, clients: list[httpx.Client], routes: list[str], rounds: int) -> list[str]:
    loads = (functools.partial(_load, client, routes) for client in clients)
    timings = {str(n): functools.partial(seconds, load) for n, load in enumerate(loads)}
    return ratio_row(name, interleave(timings, rounds), 2)


def _load(client: httpx.Client, routes: list[str]) -> None:
    """All at once, as a browser does."""

    def get(route: str) -> None:
        client.get(httpx.URL(route).copy_merge_params(_WINDOW)).raise_for_status()

    with ThreadPoolExecutor() as pool:
        list(pool.map(get, routes))
