-- One row per call, charge, tool call, step or run span that belongs to a run that started in the
-- window, however late the span itself started. Ids are as they are stored.
select
    record, trace_id, span_id, request_id, activity_id, revision, resource_id, started_at,
    duration_us, timing, status, error, tags, matches_call_filters,
    run_id, parent_run_id, run_start_us, run_status, run_inferred, call_type,
    agent_id, agent_version, agent_name, agent_description, user_id,
    session_id, session_inferred, session_partial,
    conversation_id, conversation_title, conversation_origin,
    operation, model, response_model, charge_kind, has_output, ttft_ms, context_window, batch_id,
    input_tokens, output_tokens, cache_read_tokens, usage_unknown, request_bytes, response_bytes,
    own_cost_usd, is_unpriced, unpriced_model, has_unknown_usage, is_possibly_billed,
    parent_span_id, step, error_code, server_name, tool_name, mcp_method,
    outcome_unknown, is_handoff,
    input_message, answer, reasoning, arguments, result, truncated, details
from spans_with_gaps
left join latest_revisions on revised_id = activity_id
where run_id is not null
    and record not in ('unmetered', 'batch_read', 'batch_file', 'superseded')
    -- An inferred run takes its times from its calls, and a batch's results have none.
    and (batch_id is null or run_inferred is not true)
    and is_latest_revision(revision, latest_revision)
    and ($since is null or run_start_us >= epoch_us($since::timestamptz))
    and ($until is null or run_start_us < epoch_us($until::timestamptz))
