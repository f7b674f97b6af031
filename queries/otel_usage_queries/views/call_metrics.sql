-- One row per `dimension` and `name`: the one definition of every metric over model calls.
with dimensions (dimension) as (
    values ('all'), ('model'), ('backend'), ('key'), ('agent')
)

select
    dimension,
    case dimension
        when 'model' then model
        when 'backend' then backend
        when 'key' then key_id
        when 'agent' then agent_id
    end as name,
    count(*) filter (is_call) as calls,
    count(*) filter (status = 'error') as errors,
    count(*) filter (status = 'cancelled') as cancelled,
    count(*) filter (status = 'blocked') as blocked,
    count(*) filter (status = 'error') / nullif(count(*) filter (is_call), 0) as error_rate,
    count(*) filter (http_status between 200 and 299) as calls_2xx,
    count(*) filter (http_status between 400 and 499) as calls_4xx,
    count(*) filter (http_status between 500 and 599) as calls_5xx,
    count(*) filter (error = 'timeout') as timeouts,
    count(*) filter (usage_unknown) as unknown_usage_calls,
    sum(cost_usd) as cost_usd,
    count(distinct request_id) filter (unpriced) as unpriced_calls,
    coalesce(list_sort(list(distinct priced_model) filter (unpriced)), []) as unpriced_models,
    count(*) filter (possibly_billed) as possibly_billed_calls,
    sum(input_tokens)::bigint as input_tokens,
    sum(output_tokens)::bigint as output_tokens,
    coalesce(
        sum(input_tokens) + sum(output_tokens), sum(input_tokens), sum(output_tokens)
    )::bigint as total_tokens,
    sum(cache_read_tokens)::bigint as cache_read_tokens,
    sum(cache_write_tokens)::bigint as cache_write_tokens,
    sum(reasoning_tokens)::bigint as reasoning_tokens,
    sum(request_bytes)::bigint as total_req_bytes,
    sum(response_bytes)::bigint as total_resp_bytes,
    avg(latency_ms) as avg_latency_ms,
    quantile_cont(latency_ms, [0.5, 0.95, 0.99])[1] as p50_latency_ms,
    quantile_cont(latency_ms, [0.5, 0.95, 0.99])[2] as p95_latency_ms,
    quantile_cont(latency_ms, [0.5, 0.95, 0.99])[3] as p99_latency_ms,
    avg(ttfb_ms) as avg_ttfb_ms,
    quantile_cont(ttfb_ms, [0.5, 0.95, 0.99])[1] as p50_ttfb_ms,
    quantile_cont(ttfb_ms, [0.5, 0.95, 0.99])[2] as p95_ttfb_ms,
    quantile_cont(ttfb_ms, [0.5, 0.95, 0.99])[3] as p99_ttfb_ms,
    avg(ttft_ms) as avg_ttft_ms,
    quantile_cont(ttft_ms, [0.5, 0.95, 0.99])[1] as p50_ttft_ms,
    quantile_cont(ttft_ms, [0.5, 0.95, 0.99])[2] as p95_ttft_ms,
    quantile_cont(ttft_ms, [0.5, 0.95, 0.99])[3] as p99_ttft_ms,
    min(started_at) as first_used,
    max(started_at) as last_used
from spend
cross join dimensions
group by dimension, name
