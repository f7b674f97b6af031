-- One row per hour and group of calls or charges that no filter or total tells apart, except by
-- session or conversation. A charge starts when its call does, so the two are in the same hour.
with marked as (
    select
        *,
        unpriced and request_id in (select request_id from spans_filtered where record = 'charge')
            as keeps_id
    from usage_base
)

select
    min(started_at) as started_at,
    max(started_at) as last_started_at,
    is_call,
    case when keeps_id then request_id end as request_id,
    launch_id, resource_id, provider, backend, server_address, operation, model, response_model,
    priced_model, key_id, agent_id, agent_version, user_id, step, call_site, tags,
    span_status as status,
    error, http_status, cost_source, library_version, library_installed, unpriced, possibly_billed,
    usage_unknown,
    lacks_size(marked.status, http_status, request_bytes, response_bytes) as is_unsized,
    count(*) as spans,
    count_unpriced_calls(marked.request_id, unpriced and keeps_id is not true) as counted_unpriced,
    sum(input_tokens)::bigint as input_tokens,
    sum(output_tokens)::bigint as output_tokens,
    sum(cache_read_tokens)::bigint as cache_read_tokens,
    sum(cache_write_tokens)::bigint as cache_write_tokens,
    sum(reasoning_tokens)::bigint as reasoning_tokens,
    sum(request_bytes)::bigint as request_bytes,
    sum(response_bytes)::bigint as response_bytes,
    sum(cost_usd) as cost_usd,
    sum(rated_cost) as rated_cost,
    sum(rated_cache_read) as rated_cache_read,
    sum(rated_cache_write) as rated_cache_write,
    sum(rated_output) as rated_output,
    sum(rated_fees) as rated_fees
from marked
group by
    epoch_us(started_at) // 3600000000, is_call, case when keeps_id then request_id end,
    launch_id, resource_id, provider, backend, server_address, operation, model, response_model,
    priced_model, key_id, agent_id, agent_version, user_id, step, call_site, tags, span_status,
    error, http_status, cost_source, library_version, library_installed, unpriced, possibly_billed,
    usage_unknown, is_unsized, cost_usd is null, rated_cost is null
