-- One row per agent run, summed up from its spans. An engine that keeps these rows ready puts them
-- in this view's place.
-- Where the spans differ, as in `user_id`, the run has the value of the last one that has any.
with parts as (
    select
        *,
        epoch_us(started_at) + duration_us as end_us,
        epoch_us(started_at) + round(ttft_ms::double * 1000)::bigint as output_us,
        record in ('call', 'charge') as is_usage,
        record = 'tool' and is_handoff is not true as is_tool,
        -- Whether this span says how the run ended, if it is the last that does. A declared run
        -- ends with its own span. An inferred run ends as its last call did, and a background
        -- call's outcome comes with its charge.
        record = 'run' or (run_inferred and (record = 'call' or charge_kind = 'background'))
            as may_end,
        -- Orders the spans by start, with a charge after its call and the run's own span last.
        -- One number compares faster than a row. From the highest bit, it holds: is the run's own
        -- span, 52 bits of start time, is a charge, and 9 bits of the span id to break ties.
        case record when 'run' then 4611686018427387904 when 'charge' then 512 else 0 end
        + least(epoch_us(started_at), 4503599627370495) * 1024 + (span_id & 511)::bigint as position
    from run_spans
)

select
    run_id,
    arg_max(parent_run_id, position) as parent_run_id,
    arg_max(agent_id, position) as agent_id,
    arg_max(agent_version, position) as agent_version,
    arg_max(agent_name, position) as agent_name,
    arg_max(agent_description, position) as agent_description,
    arg_max(conversation_of(conversation_id, session_id), position) as conversation_id,
    arg_max(conversation_title, position) as conversation_title,
    arg_max(conversation_origin, position) as conversation_origin,
    arg_max(session_id, position) as session_id,
    arg_max(user_id, position) as user_id,
    coalesce(arg_max(call_type, position), 'chat') as call_type,
    coalesce(
        arg_max(case when may_end then coalesce(run_status, 'Incomplete') end, position),
        'Incomplete'
    ) as status,
    arg_max(coalesce(error, ''), case when may_end then position end) as error,
    arg_max(
        coalesce(error_code, ''),
        case when record = 'call' or charge_kind = 'background' then position end
    ) as last_error_code,
    make_timestamptz(min(run_start_us)) as start_time,
    max(case when may_end then end_us end) as ended_us,
    make_timestamptz(max(end_us)) as last_seen,
    -- NULL if the first answer was not streamed. The -1 keeps `arg_min` from skipping it.
    nullif(
        arg_min(
            coalesce(output_us, -1),
            case when has_output then unless_batched(position, batch_id) end
        ),
        -1
    ) as first_output_us,
    count(case when record = 'call' then 1 end) as calls,
    count(case when has_unknown_usage then 1 end) as unknown_usage_calls,
    sum(own_cost_usd) as cost_usd,
    count_unpriced_calls(request_id, is_unpriced) as unpriced_calls,
    list_unpriced_models(unpriced_model, is_unpriced) as unpriced_models,
    count(case when is_possibly_billed then 1 end) as possibly_billed_calls,
    sum(case when is_usage then input_tokens end)::bigint as input_tokens,
    sum(case when is_usage then output_tokens end)::bigint as output_tokens,
    sum(case when is_usage then cache_read_tokens end)::bigint as cache_read_tokens,
    count(case when is_tool then 1 end) as tool_call_count,
    count(case when is_tool and tool_failed(status) then 1 end) as tool_call_failed_count,
    count(case when is_tool and status = 'blocked' then 1 end) as tool_call_blocked_count,
    count(case when is_tool and outcome_unknown then 1 end) as tool_outcome_unknown_count,
    arg_min(
        struct_pack(text := input_message, is_cut := list_contains(truncated, 'input_message')),
        (record <> 'run', started_at)
    ) filter (input_message is not null and record in ('run', 'call')) as first_input,
    bool_and(run_inferred) as inferred,
    arg_max(session_inferred, position) as session_inferred,
    arg_max(session_partial, position) as partial,
    try_cast(max(details) filter (record = 'run') as json) as agent_details,
    arg_max(coalesce(tags, map {}), position) as tags,
    uuid_as_hex(arg_min(trace_id, position)) as trace_id,
    arg_max(resource_id, position) as resource_id
from parts
group by run_id
-- A filter such as `only_model` keeps the whole of each run that has a matching span.
having bool_or(matches_call_filters)
