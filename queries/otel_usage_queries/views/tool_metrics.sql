-- One row per tool up to place `n` by `sort`, and one for all the rest: every metric over tools.
with timed as (
    select
        *,
        status in ('error', 'cancelled') as has_failed,
        -- A bound is used only for a tool without exact durations. A blocked call did not run.
        case
            when status = 'blocked' then null
            when not inferred then duration_ms
            when bool_and(inferred or status = 'blocked') over (partition by server_name, tool_name)
                then duration_ms
        end as usable_ms
    from tool_calls
),

scores as (
    select
        server_name,
        tool_name,
        case $sort
            when 'calls' then count(*)
            when 'resp_bytes' then sum(response_bytes)
            when 'error_rate' then avg(has_failed::int)
            when 'p95' then quantile_cont(usable_ms, 0.95)
            else error('sort must be calls, resp_bytes, error_rate or p95')
        end as score
    from timed
    group by server_name, tool_name
),

places as (
    select *, row_number() over (order by score desc nulls last, server_name, tool_name) as place
    from scores
),

placed as (
    select timed.*, place, coalesce(place > $n, false) as is_other
    from timed
    inner join places using (server_name, tool_name)
)

select
    case when not is_other then any_value(server_name) end as server_name,
    case when is_other then 'other' else any_value(tool_name) end as tool_name,
    count(*) as calls,
    count(*) filter (has_failed) as errors,
    count(*) filter (status = 'blocked') as blocked,
    count(*) filter (outcome_unknown) as outcome_unknown,
    avg(has_failed::int) as error_rate,
    quantile_cont(usable_ms, [0.5, 0.95])[1] as p50_ms,
    quantile_cont(usable_ms, [0.5, 0.95])[2] as p95_ms,
    bool_or(inferred) filter (usable_ms is not null) as durations_inferred,
    sum(request_bytes)::bigint as total_req_bytes,
    sum(response_bytes)::bigint as total_resp_bytes,
    avg(request_bytes) as avg_req_bytes,
    avg(response_bytes) as avg_resp_bytes,
    count(response_bytes) as sized_calls,
    max(started_at) as last_used,
    is_other,
    case when is_other then count(distinct place) end as tools_folded,
    min(place) as place
from placed
group by is_other, case when not is_other then placed.place end
