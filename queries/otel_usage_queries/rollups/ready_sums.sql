-- One row per row of usable_sums.sql that passes the filters. It stands in for `usage_sums_base`.
select
    is_call, request_id, started_at, provider, backend, model, key_id, resource_id,
    agent_id, user_id, session_id, tags, agent_version, step, call_site,
    cost_source, library_version, library_installed, unpriced, possibly_billed, priced_model,
    usage_unknown,
    case when is_call then status end as status,
    error, http_status, is_unsized, last_started_at, spans, counted_unpriced,
    input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, reasoning_tokens,
    request_bytes, response_bytes, cost_usd,
    rated_cost, rated_cache_read, rated_cache_write, rated_output, rated_fees
from filtered
where is_selected
