-- One row per group of calls or charges that pass the filters and are alike but for their amounts,
-- which are summed. `spans` is how many it has, from `started_at` to `last_started_at`.
-- Here each group is one span. An engine that keeps totals ready puts those in this view's place,
-- so a reader must only add rows up. Such a row has `request_id` only where another row has an
-- unpriced span of the same request, and otherwise its unpriced calls are in `counted_unpriced`.
select
    is_call, request_id, started_at, provider, backend, model, key_id, resource_id,
    agent_id, user_id, session_id, tags, agent_version, step, call_site,
    cost_source, library_version, library_installed, unpriced, possibly_billed, priced_model,
    usage_unknown, status, error, http_status,
    lacks_size(status, http_status, request_bytes, response_bytes) as is_unsized,
    started_at as last_started_at,
    1::bigint as spans,
    0::bigint as counted_unpriced,
    input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, reasoning_tokens,
    request_bytes, response_bytes, cost_usd,
    rated_cost, rated_cache_read, rated_cache_write, rated_output, rated_fees
from usage_base
