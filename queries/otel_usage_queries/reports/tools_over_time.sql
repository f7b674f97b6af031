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

calls_and_ticks as (
    select started_at, true as is_call, has_failed, response_bytes
    from tool_calls_base
    where not is_handoff
    union all by name
    select * from ticks
)

select
    bucket_start(started_at, $tz::varchar, $bucket::interval) as start,
    count(is_call) as calls,
    count(case when has_failed then 1 end) as errors,
    case when count(is_call) = 0 then 0 else sum(response_bytes) end::bigint as total_resp_bytes
from calls_and_ticks
group by start
