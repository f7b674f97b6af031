-- One row for all calls, one per model and one per agent, from one pass over the calls' sums.
-- Only the first two kinds have percentiles, which are slow.
select
    call_sums_by_dimension.*,
    p50_latency_ms, p95_latency_ms, p50_ttfb_ms, p95_ttfb_ms
from call_sums_by_dimension
left join (
    select
        dimension as timed_dimension, name as timed_name,
        p50_latency_ms, p95_latency_ms, p50_ttfb_ms, p95_ttfb_ms
    from call_times_by_dimension
    where dimension in ('all', 'model')
) as timed on timed_dimension = dimension and timed_name is not distinct from (name)
where dimension in ('all', 'model', 'agent')
