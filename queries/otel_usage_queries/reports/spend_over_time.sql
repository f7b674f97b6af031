-- One row per time bucket and model that had calls, or per bucket and agent if `$dimension` is
-- 'agent'. The models or agents that are not in `$names` share one row, whose name is NULL.
with named as (
    select *, case when $dimension::varchar = 'agent' then agent_id else model end as own_name
    from usage_sums
)

select
    bucket_start(started_at, $tz::varchar, $bucket::interval) as start,
    case when list_contains($names::varchar[], own_name) then own_name end as name,
    count_spans(spans, is_call) as calls,
    count_spans(spans, status = 'error') as errors,
    count_spans(spans, usage_unknown) as unknown_usage_calls,
    sum_unpriced_calls(request_id, unpriced, counted_unpriced) as unpriced_calls,
    count_spans(spans, possibly_billed) as possibly_billed_calls,
    count_spans(spans, is_unmetered) as unmetered_requests,
    sum(cost_usd) as cost_usd,
    add_known(sum(input_tokens), sum(output_tokens))::bigint as total_tokens
from named
group by start, name
