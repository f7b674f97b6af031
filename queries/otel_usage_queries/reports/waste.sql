-- One row per kind of wasted model call, and one per loop. A call has the first kind that fits.
with comparable as not materialized (
    select request_id, started_at, activity_id, run_id, server_name, tool_name, arguments_id
    from tool_calls_base
    where run_id is not null and arguments_id is not null and not is_handoff
),

numbered_tool_calls as (
    select
        uuid_as_hex(request_id) as request_id,
        tool_name,
        row_number() over (same order by started_at, activity_id) as number,
        count(*) over same as repeats
    from comparable
    -- This spares the sorting of all the other tool calls.
    where arguments_id in (
        select arguments_id from spans_filtered where record = 'tool'
        group by arguments_id having count(*) >= 3
    )
    window same as (partition by run_id, server_name, tool_name, arguments_id)
),

-- A loop is one tool with the same arguments, three times or more in a run. Its waste is the
-- model calls that asked for it again.
loops as (
    select
        request_id,
        arg_max(tool_name, (repeats, tool_name)) as tool_name,
        max(repeats) as repeats
    from numbered_tool_calls
    where repeats >= 3 and number > 1
    group by request_id
),

classified as (
    select
        calls.*,
        loops.tool_name,
        loops.repeats,
        case
            when status = 'blocked' then null
            when loops.request_id is not null then 'loop'
            when calls.request_id in (select retry_of from calls) then 'retried'
            when status = 'error' then 'failed'
            when status = 'cancelled' then 'abandoned'
            when lower(finish_reason) in (
                'length', 'max_tokens', 'max_output_tokens', 'model_length',
                'model_context_window_exceeded'
            ) then 'truncated'
            when run_id in (select run_id from runs_base where runs_base.status = 'Failed')
                then 'in_failed_run'
        end as kind
    from calls
    left join loops on loops.request_id = calls.request_id
)

select
    kind,
    case when kind = 'loop' then run_id end as loop_run_id,
    tool_name,
    max(repeats) as repeats,
    count(*) as calls,
    sum(input_tokens)::bigint as input_tokens,
    sum(output_tokens)::bigint as output_tokens,
    sum(cost_usd) as cost_usd,
    count(*) filter (usage_unknown) as unknown_usage_calls,
    count_unpriced_calls(request_id, unpriced) as unpriced_calls,
    count(*) filter (possibly_billed) as possibly_billed_calls
from classified
where kind is not null
group by kind, loop_run_id, tool_name
