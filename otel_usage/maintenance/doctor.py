"""Checks whether metering can work: the hook, integrations, the store, collectors and SDKs."""

import importlib.metadata
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import otel_usage_queries as queries
from otel_usage.budgets import ledgers
from otel_usage.budgets.ledgers.protocol import WAIT_SECONDS, LedgerError
from otel_usage.integrations import INTEGRATIONS, registry
from otel_usage.maintenance import requirements
from otel_usage.query import budgets
from otel_usage.query.connect import open_source
from otel_usage.query.messages import counted, home_as_tilde
from otel_usage.query.reports.builtin import REPORTS
from otel_usage.query.reports.totals import fetch_totals
from otel_usage.query.source import Row, Source
from otel_usage.rendering import cells
from otel_usage.telemetry import collectors
from otel_usage_exporter import journal
from otel_usage_exporter.runtime.errors import StoreBusyError, StoreError
from otel_usage_exporter.settings import Settings, is_sdk_disabled

# SDKs that use gRPC, whose calls are not read. A note is shown for each that is installed.
_BLIND_SPOTS = {
    "google-generativeai": "google-generativeai uses gRPC, which is not read. Use google-genai, "
    'or transport="rest".',
    "google-cloud-aiplatform": "vertexai's own models use gRPC, which is not read. "
    'Use google-genai with vertexai=True, or api_transport="rest".',
    "xai-sdk": "xai-sdk uses gRPC, which is not read. Use the openai SDK with xAI's base URL.",
}
_UNMETERED_PLACES = 3
"""How many endpoints or hosts are named for each reason."""
# How to describe each `kind` of the store's `problems` table.
_PROBLEMS = {
    "dropped": "lost",
    "set_aside": "garbled or unfit to store, and set aside in the journal's folder",
    "not_received": "lost by apps on the way here",
    "not_shipped": "not delivered to a collector",
    "unreadable": "with a response that could not be read",
}
_PROBE = """
import json, sys, httpx
from otel_usage.calls import current
is_on = current.meter is not None
from otel_usage.integrations import registry
print("\\n" + json.dumps([is_on, registry.try_all(sys.argv[1:])]))
"""


class Finding(NamedTuple):
    check: str
    state: Literal["ok", "note", "problem"]
    detail: str


def diagnose(settings: Settings) -> list[Finding]:
    is_hooked, integrations = _probe(settings)
    return [
        _check_hook(settings, is_hooked),
        *_check_integrations(settings, integrations),
        *_check_requirements(),
        *_check_store(settings.store),
        _check_shipping(settings),
        *_check_budgets(settings),
        *_check_metrics(settings),
        *_check_blind_spots(),
    ]


def _probe(settings: Settings) -> tuple[bool, list[registry.Status]]:
    """Start a Python process with metering enabled. Is the meter on in it, and each integration?"""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OTEL_")}
    environment |= {"OTEL_USAGE_ENABLED": "1", "OTEL_USAGE_DB": "none"}
    environment["LITELLM_LOCAL_MODEL_COST_MAP"] = "True"  # or importing it would download that
    environment |= {"CREWAI_DISABLE_TELEMETRY": "true", "CREWAI_DISABLE_VERSION_CHECK": "true"}
    command = [sys.executable, "-P", "-c", _PROBE, *settings.disable]
    probe = subprocess.run(command, env=environment, capture_output=True)
    if probe.returncode:
        return False, []
    is_hooked, statuses = json.loads(probe.stdout.splitlines()[-1])
    return is_hooked, [registry.Status(*each) for each in statuses]


def _check_integrations(settings: Settings, statuses: list[registry.Status]) -> Iterator[Finding]:
    absent = []
    for name, state, versions, cause in statuses:
        installed = " and ".join(f"{package} {version}" for package, version in versions.items())
        if state == "on":
            found = f", for {installed}" if installed else ""
            yield Finding("integration", "ok", f"{name}: on{found}.")
        elif state == "not installed":
            absent.append(name)
        elif state == "disabled":
            found = f" ({installed})" if installed else ""
            yield Finding("integration", "note", f"{name}: disabled by OTEL_USAGE_DISABLE{found}.")
        else:
            # Without a transport calls are lost. Without any other, runs and tools are inferred.
            is_transport = any(each.name == name and each.is_transport for each in INTEGRATIONS)
            detail = f"{name}: off for {installed}, since {cause}."
            yield Finding("integration", "problem" if is_transport else "note", detail)
    if absent:
        yield Finding("integration", "ok", f"not installed, so not needed: {', '.join(absent)}.")
    if complaint := registry.unknown_names(settings.disable):
        yield Finding("integration", "problem", f"{complaint}.")


def _check_requirements() -> list[Finding]:
    found = [Finding("packages", "problem", each) for each in requirements.describe_broken()]
    return found or [Finding("packages", "ok", "our dependencies suit all that is installed.")]


def _check_hook(settings: Settings, is_hooked: bool) -> Finding:
    if is_sdk_disabled():
        return Finding("hook", "problem", "OTEL_SDK_DISABLED is true, so nothing is recorded.")
    if not is_hooked:
        return Finding(
            "hook",
            "problem",
            "this Python does not run otel_usage.pth at start-up. Install otel-usage into its "
            "site-packages (not with --target), or call otel_usage.instrument().",
        )
    if settings.enabled:
        return Finding("hook", "ok", "active: apps that this Python runs from here are metered.")
    return Finding(
        "hook",
        "note",
        "installed, and off. Set OTEL_USAGE_ENABLED=1 for an app that runs with this Python.",
    )


def _check_store(store: Path | None) -> Iterator[Finding]:
    if store is None:
        yield Finding("store", "note", "none: spans go to OTLP alone.")
        return
    places = [journal.folder_of(store), *store.parents]
    folder = next(path for path in places if os.access(path, os.F_OK))
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        yield Finding(
            "store", "problem", f"{folder} is no folder that can be written. Set OTEL_USAGE_DB."
        )
        return
    from otel_usage_exporter.store import reading

    waiting, failure = journal.size(store), reading.try_fold(store, may_sweep=False)
    try:
        with open_source(store, ZoneInfo("UTC"), {}) as source:
            total = fetch_totals(source)
            problems = source.select(queries.report("problems"), "order by kind").rows
            unmetered = REPORTS["unmetered"].fetch(source).rows
            retention_and_views = list(_check_retention_and_views(source, store))
    except StoreError as error:
        yield Finding("store", "problem", str(error))
        yield Finding("journal", "note", f"{cells.size(waiting)} waiting.")
        return
    held = "no calls yet"
    if total is not None and total["last_used"]:
        last = cells.minute(total["last_used"])
        held = f"{counted(total['calls'], 'call')}, the last at {last} UTC"
    yield Finding("store", "ok", f"{home_as_tilde(store)}: {held}.")
    yield _check_journal(store, waiting, failure)
    yield from retention_and_views
    yield from _check_unmetered(unmetered)
    if not problems:
        yield Finding("drops", "ok", "nothing was dropped.")
    for row in problems:
        what = f"{counted(row['count'], 'record')} {_PROBLEMS.get(row['kind'], 'affected')}"
        when = cells.minute(row["last_seen"])
        yield Finding(
            "drops", "note", f"{what} ({row['kind']}), last at {when} UTC. The app's log says why."
        )


def _check_journal(store: Path, waiting: int, failure: Exception | None) -> Finding:
    """After a fold was tried on `waiting` bytes."""
    if unreadable := journal.unreadable(store):
        files, folder = counted(len(unreadable), "file"), shlex.quote(str(journal.folder_of(store)))
        detail = f"{files} of another user cannot be read, and reports leave out what is in there."
        return Finding("journal", "problem", f"{detail} Run: sudo chown -R $USER {folder}")
    if failure is not None:
        may_pass = isinstance(failure, StoreBusyError) and not journal.is_stuck(store)
        detail = f"{cells.size(waiting)} waiting, which reports include: {failure}"
        return Finding("journal", "note" if may_pass else "problem", detail)
    if journal.is_stuck(store):
        detail = "a later version wrote spans that this one cannot read. Upgrade otel-usage."
        return Finding("journal", "problem", detail)
    moved = f" ({cells.size(waiting)} was moved into the store just now)" if waiting else ""
    return Finding("journal", "ok", f"nothing is waiting{moved}.")


def _check_unmetered(rows: list[Row]) -> Iterator[Finding]:
    """One finding for each reason among the rows of the report `unmetered`."""
    if not rows:
        yield Finding("unmetered", "ok", "no request is known to be missing from the totals.")
    for reason in dict.fromkeys(row["reason"] for row in rows):
        own = [row for row in rows if row["reason"] == reason]
        places = [
            row["batch_id"] or (row["backend"] or "an unknown host") + (row["endpoint"] or "")
            for row in own
        ]
        named = ", ".join(places[:_UNMETERED_PLACES])
        if more := places[_UNMETERED_PLACES:]:
            named += f" and {len(more):,} more in `otel-usage report unmetered`"
        requests = counted(sum(row["unmetered_requests"] for row in own), "request")
        last = cells.minute(max(row["last_seen"] for row in own))
        detail = f"{requests} missing from the totals ({reason}), last at {last} UTC: {named}."
        yield Finding("unmetered", "note", f"{detail} {own[0]['remedy']}")


def _check_retention_and_views(source: Source, store: Path) -> Iterator[Finding]:
    from otel_usage_exporter.store import database, sweep

    kept = sweep.policy_of(source.connection, store)
    detail = f"{kept.describe()}."
    if (swept := source.execute(queries.report("sweeps")).rows[0])["removed"]:
        last = cells.minute(swept["last_swept"])
        detail += f" {counted(swept['removed'], 'row')} swept, last at {last} UTC."
    yield Finding("retention", "ok", detail)
    if taken := ", ".join(sorted(database.names_taken(source.connection))):
        yield Finding(
            "views", "note", f"rename your own {taken}, so that the stored views can be upgraded."
        )


def _check_shipping(settings: Settings) -> Finding:
    if found := collectors.find(settings):
        return Finding("shipping", "ok", f"spans ship to {' and '.join(map(str, found))}.")
    if settings.store is None:
        return Finding(
            "shipping", "problem", "there is no store and no collector, so spans go nowhere."
        )
    return Finding(
        "shipping", "ok", "off: spans stay here. OTEL_EXPORTER_OTLP_ENDPOINT names a collector."
    )


def _check_budgets(settings: Settings) -> Iterator[Finding]:
    for fault in settings.budget_faults:
        yield Finding("budgets", "problem", f"{fault}.")
    if not settings.budget:
        return
    shared = sum(1 for limit in settings.budget if limit.period)
    detail = f"{counted(len(settings.budget), 'limit')}, {shared or 'none'} of them shared"
    try:
        if shared and budgets.has_ledger(settings):
            ledgers.connect(settings.budget_store, ledgers.home_of(settings)).check(WAIT_SECONDS)
    except LedgerError as error:
        yield Finding("budgets", "problem", f"the ledger cannot be used: {error}.")
        return
    place = " through Redis" if settings.budget_store else " by the processes of this store"
    alerts = "on" if settings.alert_url else "off"
    yield Finding("budgets", "ok", f"{detail}{place * bool(shared)}. Alerts are {alerts}.")


def _check_metrics(settings: Settings) -> Iterator[Finding]:
    if settings.metrics and (collector := collectors.for_metrics(settings)):
        yield Finding("metrics", "ok", f"they go to the app's MeterProvider, or to {collector}.")
    elif settings.metrics:
        remedy = "Without one, set OTEL_EXPORTER_OTLP_ENDPOINT."
        yield Finding("metrics", "note", f"they go to the app's MeterProvider. {remedy}")


def _is_installed(package: str) -> bool:
    try:
        importlib.metadata.distribution(package)
    except importlib.metadata.PackageNotFoundError:
        return False
    return True


def _check_blind_spots() -> list[Finding]:
    found = [
        Finding("blind spot", "note", remedy)
        for package, remedy in _BLIND_SPOTS.items()
        if _is_installed(package)
    ]
    return found or [Finding("blind spot", "ok", "no installed SDK is known to use gRPC.")]
