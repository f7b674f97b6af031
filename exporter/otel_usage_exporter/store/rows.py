"""Turns journal entries into table rows."""

import hashlib
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from otel_usage_exporter.prices import rates
from otel_usage_exporter.schema import attributes as a
from otel_usage_exporter.schema import conventions
from otel_usage_exporter.schema.entries import ProblemEntry, SpanEntry

LARGEST_COUNT = 10**12
"""A larger count is no measurement, and could overflow a sum."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NO_TAGS = ("telemetry.", "process.", "os.", "service.name", "service.instance.", a.GIT_COMMIT)
"""The prefixes of the resource attributes that do not become tags."""
_HEX_ID = re.compile("[0-9a-f]{32}")


def _is_text(value: Any) -> bool:
    return type(value) is str


def _is_flag(value: Any) -> bool:
    return type(value) is bool


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value <= LARGEST_COUNT


def _is_microseconds(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**63 // 1000


def _is_digest(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**53


def _is_amount(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value <= LARGEST_COUNT


def _is_text_list(value: Any) -> bool:
    return type(value) is list and all(type(item) is str for item in value)


def _is_hex_id(value: Any) -> bool:
    return type(value) is str and _HEX_ID.fullmatch(value) is not None


COLUMNS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    a.RECORD: ("record", _is_text),
    a.REQUEST_ID: ("request_id", _is_hex_id),
    a.LAUNCH_ID: ("launch_id", _is_text),
    a.STATUS: ("status", _is_text),
    a.ERROR: ("error", _is_text),
    a.ERROR_CODE: ("error_code", _is_text),
    a.PROVIDER: ("provider", _is_text),
    a.PROVIDER_ASSUMED: ("provider_assumed", _is_flag),
    a.OPERATION: ("operation", _is_text),
    a.DIALECT: ("dialect", _is_text),
    a.BACKEND: ("backend", _is_text),
    a.SERVER_ADDRESS: ("server_address", _is_text),
    a.SERVER_PORT: ("server_port", _is_count),
    a.KEY_ID: ("key_id", _is_text),
    a.ATTEMPT: ("attempt", _is_count),
    a.INJECTION: ("usage_injection", _is_text),
    a.ROUTING_DECISION: ("routing_decision", _is_text),
    a.REQUEST_ANALYSIS: ("request_analysis", _is_text),
    a.RESPONSE_ANALYSIS: ("response_analysis", _is_text),
    a.SEEN_BY: ("seen_by", _is_text),
    a.PROXY_REQUEST_ID: ("proxy_request_id", _is_hex_id),
    a.MODEL: ("model", _is_text),
    a.UPSTREAM_MODEL: ("upstream_model", _is_text),
    a.RESPONSE_MODEL: ("response_model", _is_text),
    a.STREAM: ("stream", _is_flag),
    a.RESPONSE_ID: ("response_id", _is_text),
    a.PROVIDER_REQUEST_ID: ("provider_request_id", _is_text),
    a.FINISH_REASONS: ("finish_reasons", _is_text_list),
    a.HTTP_METHOD: ("http_method", _is_text),
    a.HTTP_STATUS: ("http_status", _is_count),
    a.REQUEST_BYTES: ("request_bytes", _is_count),
    a.RESPONSE_BYTES: ("response_bytes", _is_count),
    a.TTFB_MS: ("ttfb_ms", _is_amount),
    a.TTFT_MS: ("ttft_ms", _is_amount),
    a.TIME_TO_FIRST_CHUNK: ("time_to_first_chunk", _is_amount),
    a.INPUT_TOKENS: ("input_tokens", _is_count),
    a.OUTPUT_TOKENS: ("output_tokens", _is_count),
    a.CACHE_READ_TOKENS: ("cache_read_tokens", _is_count),
    a.CACHE_WRITE_TOKENS: ("cache_write_tokens", _is_count),
    a.OLDER_CACHE_WRITE_TOKENS: ("cache_write_tokens", _is_count),
    a.REASONING_TOKENS: ("reasoning_tokens", _is_count),
    a.USAGE_UNKNOWN: ("usage_unknown", _is_flag),
    a.CHARGE_KIND: ("charge_kind", _is_text),
    a.BATCH_ID: ("batch_id", _is_text),
    a.UNMETERED_REASON: ("unmetered_reason", _is_text),
    a.UNMETERED_ENDPOINT: ("unmetered_endpoint", _is_text),
    a.SERVICE_TIER: ("service_tier", _is_text),
    a.SPEED: ("speed", _is_text),
    a.INFERENCE_GEO: ("inference_geo", _is_text),
    a.UPSTREAM_PROVIDER: ("upstream_provider", _is_text),
    a.UNBILLED: ("unbilled", _is_flag),
    a.UNPRICED_USE: ("unpriced_use", _is_text),
    a.REPORTED_COST: ("reported_cost_usd", _is_amount),
    a.AUDIO_SECONDS: ("audio_seconds", _is_amount),
    a.AGENT_ID: ("agent_id", _is_text),
    a.AGENT_NAME: ("agent_name", _is_text),
    a.AGENT_VERSION: ("agent_version", _is_text),
    a.AGENT_DESCRIPTION: ("agent_description", _is_text),
    a.CONVERSATION_ID: ("conversation_id", _is_text),
    a.CONVERSATION_TITLE: ("conversation_title", _is_text),
    a.CONVERSATION_ORIGIN: ("conversation_origin", _is_text),
    a.SESSION_ID: ("session_id", _is_text),
    a.SESSION_INFERRED: ("session_inferred", _is_flag),
    a.SESSION_PARTIAL: ("session_partial", _is_flag),
    a.USER_ID: ("user_id", _is_text),
    a.CALL_TYPE: ("call_type", _is_text),
    a.RUN_ID: ("run_id", _is_text),
    a.PARENT_RUN_ID: ("parent_run_id", _is_text),
    a.RUN_START_US: ("run_start_us", _is_microseconds),
    a.RUN_INFERRED: ("run_inferred", _is_flag),
    a.RUN_STATUS: ("run_status", _is_text),
    a.HAS_OUTPUT: ("has_output", _is_flag),
    a.TOOL_NAME: ("tool_name", _is_text),
    a.TOOL_CALL_ID: ("tool_call_id", _is_text),
    a.TOOL_SERVER: ("server_name", _is_text),
    a.STEP: ("step", _is_text),
    a.CALL_SITE: ("call_site", _is_text),
    a.ANSWER_DIGEST: ("answer_digest", _is_digest),
    a.FOLLOWS_DIGEST: ("follows_digest", _is_digest),
    a.FOLLOWS_RESPONSE_ID: ("follows_response_id", _is_text),
    a.PARTIAL_SESSION_ID: ("partial_session_id", _is_text),
    a.IS_HANDOFF: ("is_handoff", _is_flag),
    a.TIMING: ("timing", _is_text),
    a.OUTCOME_UNKNOWN: ("outcome_unknown", _is_flag),
    a.MCP_METHOD: ("mcp_method", _is_text),
    a.MCP_SESSION_ID: ("mcp_session_id", _is_text),
    a.ACTIVITY_ID: ("activity_id", _is_text),
    a.ACTIVITY_TYPE: ("activity_type", _is_text),
    a.REVISION: ("revision", _is_count),
    a.DETAILS: ("details", _is_text),
    a.TRUNCATED: ("truncated", _is_text_list),
    a.RETRY_OF: ("retry_of", _is_hex_id),
    a.PREFIX_ID: ("prefix_id", _is_count),
    a.TOOL_DEFINITION_BYTES: ("tool_definition_bytes", _is_count),
    a.CARRIED_RESULTS: ("carried_results", _is_text),
    a.ARGUMENTS_ID: ("arguments_id", _is_count),
    **{attribute: (column, _is_text) for column, attribute in a.CONTENT.items()},
    **{attribute: (column, _is_count) for column, attribute in a.COUNTS.items()},
}
"""Attribute name -> its typed column, and the test that a value must pass to go there."""
_TEXTS, _COUNTS, _FLAGS = (
    {n: c for n, (c, fits) in COLUMNS.items() if fits is test and c != "cache_write_tokens"}
    for test in (_is_text, _is_count, _is_flag)
)
"""Attribute name -> column, for plain texts, counts and flags. `cache_write_tokens` is left out,
since two attributes fill it and the first must win."""


def typed_columns(attributes: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split a span's attributes into typed columns, and the rest: those that fit no column."""
    columns: dict[str, Any] = {}
    rest = {}
    for name, value in attributes.items():
        # A fold spends much of its time here, so the usual cases call no test.
        kind = type(value)
        if kind is str:
            if usual := _TEXTS.get(name):
                columns[usual] = value
                continue
        elif kind is int:
            if (usual := _COUNTS.get(name)) and 0 <= value <= LARGEST_COUNT:
                columns[usual] = value
                continue
        elif kind is bool and (usual := _FLAGS.get(name)):
            columns[usual] = value
            continue
        column = COLUMNS.get(name)
        if column and column[1](value) and column[0] not in columns:
            columns[column[0]] = value
        elif name.startswith(a.TAG) and _is_text(value):
            columns.setdefault("tags", {})[name.removeprefix(a.TAG)] = value
        else:
            rest[name] = value
    return columns, rest


def span_row(entry: SpanEntry, resource_id: int) -> dict[str, Any]:
    row, rest = typed_columns(entry.attributes)
    row |= {
        "trace_id": entry.trace_id,
        "span_id": int(entry.span_id, 16),
        "name": entry.name,
        "kind": entry.kind,
        "started_at": moment_of(entry.start_ns // 1000),
        "duration_us": max(0, entry.end_ns - entry.start_ns) // 1000,
        "status_code": entry.status_code,
        "status_message": entry.status_message,
        "scope": entry.scope,
        "scope_version": entry.scope_version,
        "resource_id": resource_id,
    }
    if "record" not in row:
        if foreign := conventions.recognise(entry):
            for name, value in conventions.aliased_values(foreign):
                column, fits = COLUMNS[name]
                if column not in row and fits(value):
                    row[column] = value
                    rest.pop(name, None)  # it did not fit, and an export has the column instead
            conventions.derive_columns(foreign, row)
    elif row.get("seen_by") == a.PROXY:
        row["seen_as"] = row["record"]
    if row.get("record") in ("call", "charge"):
        row["price_key"] = rates.id_of(rates.key_of(row))
    if entry.parent_span_id:
        row["parent_span_id"] = int(entry.parent_span_id, 16)
    if rest:
        row["attributes"] = rest
    if entry.events:
        row["events"] = entry.events
    if entry.links:
        row["links"] = entry.links
    return row


def resource_row(resource: dict[str, Any]) -> dict[str, Any]:
    digest = hashlib.blake2b(msgspec.json.encode(resource, order="sorted"), digest_size=8)
    environment = resource.get("deployment.environment.name") or resource.get(
        "deployment.environment"
    )
    service = resource.get("service.name")
    version = resource.get(a.SERVICE_VERSION) or resource.get(a.GIT_COMMIT)
    tags = {"environment": environment} | {
        k: v for k, v in resource.items() if not k.startswith(NO_TAGS)
    }
    return {
        "resource_id": int.from_bytes(digest.digest()),
        "service": None if service is None else str(service),
        "environment": None if environment is None else str(environment),
        "tags": {name: str(value) for name, value in tags.items() if value is not None},
        "attributes": resource,
        "code_version": str(version) if version else None,
    }


def problem_row(entry: ProblemEntry) -> dict[str, Any]:
    return {
        "problem_id": entry.id,
        "seen_at": moment_of(entry.time_ns // 1000),
        "kind": entry.kind,
        "count": min(entry.count, LARGEST_COUNT),
    }


def moment_of(microseconds: int) -> datetime:
    return _EPOCH + timedelta(0, 0, microseconds)
