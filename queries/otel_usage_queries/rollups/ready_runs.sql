-- One row per row of usable_runs.sql that passes the filters, with the columns of `runs_summed`.
select
    run_id, parent_run_id, agent_id, agent_version, agent_name, agent_description,
    conversation_of(conversation_id, session_id) as conversation_id,
    conversation_title, conversation_origin, session_id, user_id, call_type, status, error,
    last_error_code, start_time,
    coalesce(epoch_us(start_time), 0) + seen_after_us - ended_before_us as ended_us,
    make_timestamptz(coalesce(epoch_us(start_time), 0) + seen_after_us) as last_seen,
    coalesce(epoch_us(start_time), 0) + output_after_us as first_output_us,
    calls, unknown_usage_calls, cost_usd, unpriced_calls, unpriced_models, possibly_billed_calls,
    input_tokens, output_tokens, cache_read_tokens, tool_call_count, tool_call_failed_count,
    tool_call_blocked_count, tool_outcome_unknown_count, first_input, inferred, session_inferred,
    partial, agent_details, tags,
    uuid_as_hex(trace_id) as trace_id,
    resource_id
from filtered
