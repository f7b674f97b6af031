-- One row per step of a run: a model call, a charge, a tool call, a sub-agent, or a step that was
-- declared. Their `cost_usd` adds up to the run's, so a sub-agent's is in its own run's rows.
-- Tokens are estimated from sizes, unless the app declared its own estimates.
with steps as (
    select
        *,
        case record when 'call' then 'model' when 'run' then 'agent' else record end as kind,
        case when record = 'run' then parent_run_id else run_id end as owning_run_id,
        case when record = 'step' then try_cast(details as json) end as declared,
        try_cast(arguments as json) as given,
        -- Only tool calls have a `timing`. The other steps are timed, but for a batch's results and
        -- for charges, whose time is their call's.
        case
            when record <> 'charge' and is_timed(timing) is not false
                then unless_batched(duration_us, batch_id)
        end as known_duration_us
    from run_spans
    where record in ('call', 'charge', 'tool', 'step')
        or (record = 'run' and parent_run_id is not null)
),

described as (
    select
        *,
        from_json(declared -> 'skill_info', '{
            "type": "varchar", "name": "varchar", "checked": "boolean",
            "args": [{"name": "varchar", "type": "varchar"}]
        }') as skill,
        from_json(declared -> 'token_usage', '{
            "prompt_tokens": "bigint", "completion_tokens": "bigint", "total_tokens": "bigint",
            "prompt_tokens_details": {"cached_tokens": "bigint", "uncached_tokens": "bigint"}
        }') as declared_usage,
        from_json(given, '"map(varchar, varchar)"') as argument_values,
        from_json(given, '"map(varchar, json)"') as argument_json
    from steps
)

select
    owning_run_id as run_id,
    row_number() over (
        partition by owning_run_id
        order by started_at, record = 'tool', record = 'charge', duration_us desc, span_id
    ) as position,
    coalesce(
        declared ->> 'id',
        case kind
            when 'model' then uuid_as_hex(request_id)
            when 'tool' then activity_id
            when 'agent' then run_id
        end,
        span_id_as_hex(span_id)
    ) as id,
    kind,
    coalesce(declared ->> 'agent_name', agent_name, agent_id) as agent_name,
    coalesce(declared ->> 'stage', kind) as stage,
    case record
        when 'call' then coalesce(model, response_model, operation)
        when 'charge' then coalesce(model, response_model, operation)
        when 'tool' then tool_name
        when 'run' then agent_id
        else declared ->> 'stage'
    end as name,
    coalesce(declared ->> 'status', status) as status,
    error,
    coalesce(try_cast(declared ->> 'interrupted' as boolean), status = 'cancelled') as interrupted,
    declared -> 'flags' as flags,
    started_at as start_time,
    time_after(started_at, known_duration_us) as end_time,
    known_duration_us / 1000 as duration_ms,
    coalesce(is_inferred(timing), false) as inferred,
    coalesce(outcome_unknown, false) as outcome_unknown,
    input_message,
    coalesce(answer, result) as answer,
    reasoning as think,
    truncated,
    response_bytes,
    coalesce(
        try_cast(declared ->> 'estimated_input_tokens' as bigint),
        ceil(estimate_tokens(request_bytes))::bigint
    ) as estimated_input_tokens,
    coalesce(
        try_cast(declared ->> 'estimated_output_tokens' as bigint),
        case when record = 'tool' then ceil(estimate_tokens(response_bytes))::bigint end
    ) as estimated_output_tokens,
    coalesce(
        try_cast(declared ->> 'estimated_ratio_tokens' as double), input_tokens / context_window
    ) as estimated_ratio_tokens,
    own_cost_usd as cost_usd,
    case
        when record = 'tool' then struct_pack(
            type := case when mcp_method is null then 'tool' else 'mcp' end,
            name := tool_name,
            checked := null::boolean,
            args := [
                struct_pack(
                    name := argument,
                    value := argument_values[argument],
                    type := lower(json_type(argument_json[argument]))
                )
                for argument in map_keys(argument_values)
            ]
        )
        when skill is not null then struct_pack(
            type := skill.type,
            name := skill.name,
            checked := skill.checked,
            args := [
                struct_pack(
                    name := argument.name,
                    value := argument_values[argument.name],
                    type := argument.type
                )
                for argument in skill.args
            ]
        )
    end as skill_info,
    case
        when record not in ('call', 'charge') then declared_usage
        when input_tokens is not null or output_tokens is not null then struct_pack(
            prompt_tokens := input_tokens,
            completion_tokens := output_tokens,
            total_tokens := call_total_tokens(input_tokens, output_tokens, usage_unknown),
            prompt_tokens_details := struct_pack(
                cached_tokens := cache_read_tokens,
                uncached_tokens := input_tokens - cache_read_tokens
            )
        )
    end as token_usage,
    declared as details,
    agent_id,
    agent_version,
    step,
    error_code,
    reason_if_blocked(status, described.details, error) as blocked_reason,
    server_name,
    charge_kind,
    uuid_as_hex(request_id) as request_id,
    span_id_as_hex(span_id) as span_id,
    span_id_as_hex(parent_span_id) as parent_span_id,
    has_unknown_usage is true as usage_unknown,
    is_unpriced is true as unpriced,
    is_possibly_billed is true as possibly_billed
from described
