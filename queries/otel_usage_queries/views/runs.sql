-- One row per agent run. A sub-agent is a run of its own, and its tokens are in no other row.
with parts as (
    select
        *,
        record in ('call', 'charge') as is_spend,
        -- A declared run ends with its own span, and an inferred one as its last call did. A
        -- background call's outcome comes with its charge.
        record = 'run' or (run_inferred and (record = 'call' or charge_kind = 'background'))
            as may_end,
        (record = 'run', started_at, record = 'charge', span_id) as position
    from run_records
),

summed as (
    select
        run_id,
        arg_max(parent_run_id, position) as parent_run_id,
        arg_max(agent_id, position) as agent_id,
        arg_max(agent_version, position) as agent_version,
        arg_max(agent_name, position) as agent_name,
        arg_max(agent_description, position) as agent_description,
        arg_max(conversation_id, position) as conversation_id,
        arg_max(conversation_title, position) as conversation_title,
        arg_max(conversation_origin, position) as conversation_origin,
        arg_max(session_id, position) as session_id,
        arg_max(user_id, position) as user_id,
        coalesce(arg_max(call_type, position), 'chat') as call_type,
        coalesce(
            arg_max(coalesce(run_status, 'Incomplete'), position) filter (may_end), 'Incomplete'
        ) as status,
        arg_max(coalesce(error, ''), position) filter (may_end) as error,
        min(run_started_at) as start_time,
        max(completed_at) filter (may_end) as ended_at,
        max(completed_at) as last_seen,
        -- When a whole answer's first token was made cannot be seen.
        arg_min(
            struct_pack(moment := started_at + to_microseconds(round(ttft_ms * 1000)::bigint)),
            position
        ) filter (has_output).moment as first_output_at,
        count(*) filter (record = 'call') as calls,
        count(*) filter (usage_unknown)
        - count(input_tokens) filter (charge_kind = 'background') as unknown_usage_calls,
        sum(own_cost_usd) as cost_usd,
        count(distinct request_id) filter (is_unpriced) as unpriced_calls,
        coalesce(
            list_sort(list(distinct coalesce(response_model, upstream_model, model, 'unknown')) filter (is_unpriced)),
            []
        ) as unpriced_models,
        count(*) filter (possibly_billed) as possibly_billed_calls,
        sum(input_tokens) filter (is_spend)::bigint as input_tokens,
        sum(output_tokens) filter (is_spend)::bigint as output_tokens,
        sum(cache_read_tokens) filter (is_spend)::bigint as cache_read_tokens,
        count(*) filter (record = 'tool') as tool_call_count,
        count(*) filter (record = 'tool' and status in ('error', 'cancelled'))
            as tool_call_failed_count,
        count(*) filter (record = 'tool' and status = 'blocked') as tool_call_blocked_count,
        count(*) filter (outcome_unknown) as tool_outcome_unknown_count,
        arg_min(
            struct_pack(text := input_message, is_cut := list_contains(truncated, 'input_message')),
            (record <> 'run', started_at)
        ) filter (input_message is not null and record in ('run', 'call')) as first_input,
        bool_and(run_inferred) as inferred,
        arg_max(session_inferred, position) as session_inferred,
        arg_max(session_partial, position) as partial,
        try_cast(max(details) filter (record = 'run') as json) as agent_details,
        arg_max(tags, position) as tags,
        arg_min(trace_id, position) as trace_id,
        arg_max(service, position) as service,
        arg_max(environment, position) as environment
    from parts
    group by run_id
    having bool_or(is_wanted)
)

select
    * exclude (ended_at, first_output_at, first_input, error),
    case when status = 'Failed' then nullif(error, '') end as error,
    case when status <> 'Incomplete' then ended_at end as end_time,
    (epoch_us(end_time) - epoch_us(start_time)) / 1000 as total_time,
    (epoch_us(first_output_at) - epoch_us(start_time)) / 1000 as ttft,
    coalesce(input_tokens + output_tokens, input_tokens, output_tokens) as total_tokens,
    first_input.text as input_message,
    coalesce(first_input.is_cut, false) as input_message_truncated
from summed
where $only_status is null or lower(status) = replace($only_status::varchar, 'error', 'failed')
