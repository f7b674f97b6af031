-- One row per tool, with every metric over tools and its `place` when they are ranked by `$sort`.
-- If `$n` is given, the tools after that place share one row, named 'other'.
-- A tool's percentiles are over its exact durations, or over the inferred upper bounds if it has
-- no exact one. A blocked call did not run, so it has neither. A hand-off is no work.
with timed as not materialized (
    select
        server_name, tool_name, started_at, status, has_failed, outcome_unknown, request_bytes,
        response_bytes,
        case when status = 'blocked' then null when not inferred then duration_ms end as exact_ms,
        case when status = 'blocked' then null when inferred then duration_ms end as bound_ms
    from tool_calls_base
    where not is_handoff
),

summed as (
    select
        server_name,
        tool_name,
        count(*) as executed,
        count(case when has_failed then 1 end) as failed,
        count(has_failed) as with_status,
        count(case when status = 'blocked' then 1 end) as not_run,
        count(case when outcome_unknown then 1 end) as unknown,
        count(exact_ms) > 0 as is_exact,
        count(bound_ms) > 0 as has_bounds,
        coalesce(quantile_cont(exact_ms, [0.5, 0.95])[1], quantile_cont(bound_ms, [0.5, 0.95])[1])
            as own_p50,
        coalesce(quantile_cont(exact_ms, [0.5, 0.95])[2], quantile_cont(bound_ms, [0.5, 0.95])[2])
            as own_p95,
        sum(request_bytes) as sent,
        count(request_bytes) as sized_requests,
        sum(response_bytes) as received,
        count(response_bytes) as sized_responses,
        max(started_at) as latest
    from timed
    group by server_name, tool_name
),

scored as (
    select
        *,
        case $sort
            when 'calls' then executed::double
            when 'errors' then failed::double
            when 'resp_bytes' then received::double
            when 'error_rate' then failed / with_status
            when 'p95' then own_p95
            else error('sort must be calls, errors, resp_bytes, error_rate or p95')
        end as score
    from summed
),

ranked as (
    select *, row_number() over (order by score desc nulls last, server_name, tool_name)
        as own_place
    from scored
),

-- Percentiles cannot be combined, so those of the row 'other' come from its calls.
rest as (
    select
        quantile_cont(case when is_exact then exact_ms else bound_ms end, [0.5, 0.95])[1]
            as rest_p50,
        quantile_cont(case when is_exact then exact_ms else bound_ms end, [0.5, 0.95])[2]
            as rest_p95
    from timed
    inner join ranked
        on ranked.server_name is not distinct from timed.server_name
        and ranked.tool_name is not distinct from timed.tool_name
    where own_place > $n
),

marked as (
    select *, coalesce(own_place > $n, false) as is_other from ranked cross join rest
)

select
    case when not is_other then any_value(server_name) end as server_name,
    case when is_other then 'other' else any_value(tool_name) end as tool_name,
    sum(executed)::bigint as calls,
    sum(failed)::bigint as errors,
    sum(not_run)::bigint as blocked,
    sum(unknown)::bigint as outcome_unknown,
    sum(failed) / nullif(sum(with_status), 0) as error_rate,
    any_value(case when is_other then rest_p50 else own_p50 end) as p50_ms,
    any_value(case when is_other then rest_p95 else own_p95 end) as p95_ms,
    bool_or(case when is_exact then false when has_bounds then true end) as durations_inferred,
    sum(sent)::bigint as total_req_bytes,
    sum(received)::bigint as total_resp_bytes,
    sum(sent) / sum(sized_requests) as avg_req_bytes,
    sum(received) / sum(sized_responses) as avg_resp_bytes,
    sum(sized_responses)::bigint as sized_calls,
    max(latest) as last_used,
    is_other,
    case when is_other then count(*) end as tools_folded,
    min(own_place) as place
from marked
group by is_other, case when not is_other then own_place end
