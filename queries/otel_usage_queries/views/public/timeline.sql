-- One row per time bucket, empty ones included: a calendar day, or a width that divides a day.
-- An open end of the window stops at the first or last call or unmetered request.
with bounds as (
    select
        coalesce($since::timestamptz, (select min(started_at) from usage_sums))
            as first_moment,
        coalesce(
            $until::timestamptz - interval 1 microsecond,
            (select max(last_started_at) from usage_sums)
        ) as last_moment,
        -- Steps of a bucket's width could skip one that a change of the clocks has shortened.
        case
            when $bucket::interval >= interval 1 day then interval 12 hour
            else least($bucket::interval, interval 30 minute)
        end as step
),

-- Rows with a time and nothing else, so that a bucket without calls still gets a group.
ticks as (
    select unnest(list_append(generate_series(first_moment, last_moment, step), last_moment))
        as started_at
    from bounds
    where first_moment <= last_moment
),

usage_and_ticks as (
    select * from usage_sums
    union all by name
    select * from ticks
),

sums as (
    select
        bucket_start(started_at, $tz::varchar, $bucket::interval) as start,
        count_spans(spans, is_call) as calls,
        count_spans(spans, status = 'error') as errors,
        count_spans(spans, usage_unknown) as unknown_usage_calls,
        sum_unpriced_calls(request_id, unpriced, counted_unpriced) as unpriced_calls,
        list_unpriced_models(priced_model, unpriced) as unpriced_models,
        count_spans(spans, possibly_billed) as possibly_billed_calls,
        -- An empty bucket has 0. One whose calls and unmetered requests all lack the value has NULL.
        case when count(is_unmetered) = 0 then 0 else sum(cost_usd) end as cost_usd,
        case when count(is_unmetered) = 0 then 0 else sum(input_tokens) end::bigint as input_tokens,
        case when count(is_unmetered) = 0 then 0 else sum(output_tokens) end::bigint as output_tokens,
        case when count(is_unmetered) = 0 then 0 else sum(request_bytes) end::bigint
            as total_req_bytes,
        case when count(is_unmetered) = 0 then 0 else sum(response_bytes) end::bigint
            as total_resp_bytes,
        count_spans(spans, is_unmetered) as unmetered_requests,
        count_spans(spans, is_unsized) as unknown_size_calls
    from usage_and_ticks
    group by start
),

times as (
    select
        bucket_start(started_at, $tz::varchar, $bucket::interval) as timed_start,
        quantile_cont(latency_ms, [0.5, 0.95])[1] as p50_latency_ms,
        quantile_cont(latency_ms, [0.5, 0.95])[2] as p95_latency_ms,
        quantile_cont(ttfb_ms, [0.5, 0.95])[1] as p50_ttfb_ms,
        quantile_cont(ttfb_ms, [0.5, 0.95])[2] as p95_ttfb_ms
    from call_timings
    group by timed_start
)

select
    sums.* exclude (unmetered_requests, unknown_size_calls),
    p50_latency_ms, p95_latency_ms, p50_ttfb_ms, p95_ttfb_ms,
    unmetered_requests, unknown_size_calls
from sums
left join times on timed_start = start
order by start
