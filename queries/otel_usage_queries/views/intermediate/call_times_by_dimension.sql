-- One row per `dimension` and `name` of `call_sums_by_dimension` that has calls or charges, with
-- the mean and the percentiles of each of their times.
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
    quantile_cont(ttft_ms, [0.5, 0.95, 0.99])[3] as p99_ttft_ms
from call_timings
cross join dimensions
group by dimension, name
