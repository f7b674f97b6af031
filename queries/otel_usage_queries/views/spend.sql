-- One row per call or charge: what every total adds up.
with parts as (
    select true as is_call, * replace (
        own_cost_usd as cost_usd,
        unpriced and own_cost_usd is null and input_tokens is not null as unpriced
    )
    from calls
    union all by name
    select false as is_call, * from charges
)

select
    is_call, request_id, started_at, provider, backend, model, key_id, service, environment,
    agent_id, user_id, session_id, tags,
    input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, reasoning_tokens,
    cost_usd, cost_source, unpriced, possibly_billed,
    coalesce(response_model, upstream_model, model, 'unknown') as priced_model,
    usage_unknown, status, error, http_status,
    latency_ms, ttfb_ms, ttft_ms, request_bytes, response_bytes
from parts
