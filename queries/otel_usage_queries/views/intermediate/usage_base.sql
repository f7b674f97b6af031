-- One row per call or charge that passes the filters, with the columns that totals add up.
-- Ids are as they are stored. A charge has no status or latency: those are its call's.
select
    record = 'call' as is_call,
    request_id, started_at, provider, backend, model, key_id, resource_id,
    agent_id, user_id, session_id, tags, agent_version, step, call_site,
    input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, reasoning_tokens,
    own_cost_usd as cost_usd,
    cost_source,
    library_version,
    library_installed,
    is_unpriced as unpriced,
    is_possibly_billed as possibly_billed,
    priced_model,
    unpriced_model,
    has_unknown_usage as usage_unknown,
    case when is_call then spans_with_gaps.status end as status,
    is_call and spans_with_gaps.status = 'error' as is_error,
    is_call and spans_with_gaps.status = 'cancelled' as is_cancelled,
    is_call and spans_with_gaps.status = 'blocked' as is_blocked,
    case when is_call then call_latency_ms(spans_with_gaps.status, duration_us, batch_id) end
        as latency_ms,
    unless_batched(ttfb_ms::double, batch_id) as ttfb_ms,
    unless_batched(ttft_ms::double, batch_id) as ttft_ms,
    error, http_status, request_bytes, response_bytes,
    rated_cost, rated_cache_read, rated_cache_write, rated_output, rated_fees,
    -- The rest of what the filters read, for the rollups.
    launch_id, server_address, response_model, operation, spans_with_gaps.status as span_status
from spans_with_gaps
where record in ('call', 'charge') and is_selected
