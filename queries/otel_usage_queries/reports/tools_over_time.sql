-- One row per time bucket from `$since` to `$until`, empty ones included, with its tool calls.
with ticks as (
    select unnest(list_append(generate_series(first_moment, last_moment, step), last_moment))
        as started_at
    from (
        select
            $since::timestamptz as first_moment,
            $until::timestamptz - interval 1 microsecond as last_moment,
            least($bucket::interval, interval 12 hour) as step
    ) as bounds
),

-- Buckets start on the minute, and it is slow to find each call's local time.
minutes_and_ticks as (
    select
        min(started_at) as started_at,
        count(*) as executed,
        count(case when has_failed then 1 end) as failed,
        sum(response_bytes) as received
    from tool_calls_base
    where not is_handoff
    group by epoch_us(tool_calls_base.started_at) // 60000000
    union all by name
    select * from ticks
)

select
    bucket_start(started_at, $tz::varchar, $bucket::interval) as start,
    coalesce(sum(executed), 0)::bigint as calls,
    coalesce(sum(failed), 0)::bigint as errors,
    case when count(executed) = 0 then 0 else sum(received) end::bigint as total_resp_bytes
from minutes_and_ticks
group by start
