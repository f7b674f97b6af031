-- One row per span of the sessions numbered from $first up to $last, as the meter records them.
-- A session starts every $step_us on average. `draw` is a seeded number from 0 up to 1.
with sessions as (
    select
        range as session,
        -- Each day's busiest hour has three times the traffic of its quietest.
        $start_us + (
            (range + draw(range, 1)) * $step_us
            + 6.9e9 * sin(2 * pi() * ($end_us - $start_us - range * $step_us) / 86.4e9)
        )::bigint as session_start_us,
        skewed(range, 2, 12) as agent,
        skewed(range, 3, 5000) as person,
        floor(pow(draw(range, 4), 3) * 8)::integer + 1 as run_count,
        -- A third of the agents declare their runs and tools. The others' are inferred.
        agent % 3 = 1 as is_declared
    from range($first, $last)
),

runs as (
    select
        *,
        session * 8 + turn as run,
        session_start_us + ((turn * 150 + draw(run, 5) * 60) * 1e6)::bigint as run_start_us,
        floor(pow(draw(run, 6), 2.5) * 7)::integer + 1 as call_count,
        case when draw(run, 7) < 0.6 then agent % 6 else skewed(run, 8, 12) end as model_number,
        draw(run, 9) as fate,
        (500 + pow(draw(session, 10), 4) * 30000)::bigint + turn * 700 as history_tokens
    from (select *, unnest(range(run_count)) as turn from sessions)
),

steps as (
    select
        *,
        run * 8 + step as call,
        step = call_count - 1 as is_last,
        is_last and fate < 0.02 as has_failed,
        is_last and fate >= 0.02 and fate < 0.025 as is_cancelled,
        not has_failed and not is_cancelled and draw(call, 11) > 0.004 as has_usage,
        -- One run in a hundred stops after asking for a tool.
        not is_last or fate > 0.99 as asks_for_tools,
        (exp(draw(call, 12) * 2 + draw(call, 13) * 2) * 16)::bigint as generated,
        history_tokens + step * 900 + (draw(call, 14) * 600)::bigint as prompt,
        ((0.2 + pow(draw(call, 15), 3) * 2) * 1e6)::bigint as wait_us,
        wait_us + generated * 9000 + (draw(call, 16) * 9000)::bigint as call_us,
        case when is_last then 0 else (exp(draw(call, 17) * 6) * 9000)::bigint end as gap_us,
        skewed(call, 18, 60) as tool,
        (exp(draw(call, 19) * 3 + tool % 5) * 40)::bigint as result_bytes
    from (select *, unnest(range(call_count)) as step from runs)
),

timed as (
    select
        *,
        run_start_us + coalesce(sum(call_us + gap_us) over earlier, 0)::bigint as call_start_us,
        last(tool) over earlier as last_tool,
        last(result_bytes) over earlier as last_bytes
    from steps
    window earlier as (
        partition by run order by step rows between unbounded preceding and 1 preceding
    )
),

parts as (
    select
        *,
        call * 8 + part as span,
        case part when 0 then 'call' when 4 then 'run' when 5 then 'charge' when 6 then 'activity'
            else 'tool'
        end as record
    from timed
    cross join range(7) as numbers (part)
    where case part
        when 0 then true
        when 1 then not is_last
        -- A second tool in parallel, a later revision of the first, and the run's own span.
        when 2 then not is_last and draw(call, 20) < 0.25
        when 3 then not is_last and is_declared and draw(call, 21) < 0.02
        when 4 then is_last and is_declared and not asks_for_tools
        when 5 then has_usage and model_number = 1 and draw(call, 22) < 0.005
        when 6 then not is_last and is_declared and draw(call, 23) < 0.005
    end
),

described as (
    select
        parts.*,
        models.* exclude (number),
        record = 'call' as is_call,
        record = 'tool' as is_tool,
        record in ('call', 'charge') as is_spend,
        is_call and not has_failed as is_answered,
        agent % 4 <> 2 as streams,
        case when part = 3 then span - 2 else span end as execution,
        case when part = 2 then skewed(span, 18, 60) else tool end as own_tool,
        tool_named(own_tool) as tool_label,
        [
            'support', 'coder', 'researcher', 'triage', 'reviewer', 'sales', 'summariser',
            'planner', 'translator', 'analyst', 'onboarding', 'billing'
        ][agent + 1] as agent_label,
        case record
            when 'run' then run_start_us
            when 'call' then call_start_us
            when 'charge' then call_start_us
            else call_start_us + call_us
        end as start_us,
        case
            when record = 'activity' then 'blocked'
            when is_tool and draw(execution, 24) < 0.03 then 'error'
            when is_tool and is_declared and draw(execution, 24) > 0.997 then 'blocked'
            when is_tool then 'success'
            when has_failed then 'error'
            when is_cancelled and is_call then 'cancelled'
            else 'success'
        end as outcome,
        [429, 429, 500, 400, 529, null][floor(fate * 300)::integer + 1] as failure
    from parts
    inner join models on models.number = case when record = 'charge' then 12 else model_number end
)

select
    hex_id(run, 1)::uuid as trace_id,
    hash(span + 1 + (1::bigint << 50)) as span_id,
    case
        when is_declared and record <> 'run'
            then hash((run * 8 + call_count - 1) * 8 + 5 + (1::bigint << 50))
        when not is_call and record <> 'run' then hash(call * 8 + 1 + (1::bigint << 50))
    end as parent_span_id,
    case record
        when 'tool' then 'execute_tool ' || tool_label
        when 'run' then 'invoke_agent ' || agent_label
        when 'call' then 'chat ' || model
        when 'charge' then 'charge ' || model
        else 'policy_decision'
    end as name,
    case when is_call then 'client' else 'internal' end as kind,
    to_timestamp(0) + to_microseconds(start_us) as started_at,
    case record
        when 'call' then call_us
        when 'run' then call_start_us + call_us - run_start_us
        when 'tool' then case when is_declared then gap_us * draw(execution, 25) else gap_us end
        else 0
    end::bigint as duration_us,
    case when outcome = 'error' then 'error' else 'unset' end as status_code,
    'otel_usage' as scope,
    '0.1.0' as scope_version,
    $resources[agent % 4 * 2 + (person % 10 = 9)::integer + 1]::ubigint as resource_id,
    record,
    case when record <> 'run' then hex_id(call, 2)::uuid end as request_id,
    outcome as status,
    case
        when outcome = 'cancelled' then 'cancelled'
        when outcome <> 'error' then null
        when is_tool then 'tool_error'
        else coalesce('http_' || failure, 'timeout')
    end as error,
    case when is_call and has_failed and failure = 429 then 'rate_limit_exceeded' end as error_code,
    case when is_spend then provider end as provider,
    case when is_spend then false end as provider_assumed,
    case record when 'tool' then 'execute_tool' when 'run' then 'invoke_agent'
        when 'activity' then null else 'chat'
    end as operation,
    case when is_spend then dialect end as dialect,
    case when is_spend then host || ':443' end as backend,
    case when is_spend then host end as server_address,
    case when is_spend then 443 end as server_port,
    case when is_spend then md5(provider || agent % 4)[:12] end as key_id,
    case when is_call and provider <> 'gcp.gemini' then 0 end as attempt,
    case when is_call and streams and dialect = 'openai-chat' then 'injected' end
        as usage_injection,
    case when is_spend then model end as model,
    case when is_call then model end as upstream_model,
    case when is_spend and not has_failed then response_model end as response_model,
    case when is_call then streams end as stream,
    -- Providers' ids have the length and alphabet of real ones.
    case when is_answered then case provider
        when 'anthropic' then 'msg_01' || text_id(call, 3, 22)
        when 'gcp.gemini' then text_id(call, 3, 22)
        else 'chatcmpl-' || text_id(call, 3, 29)
    end end as response_id,
    case when is_call and (is_answered or failure is not null) then case provider
        when 'anthropic' then 'req_011C' || text_id(call, 4, 20)
        when 'openai' then 'req_' || hex_id(call, 4)
    end end as provider_request_id,
    case when is_answered and not is_cancelled
        then [case when asks_for_tools then 'tool_calls' else 'stop' end]
    end as finish_reasons,
    case when is_call then 'POST' end as http_method,
    case when is_answered then 200 when is_call then failure end as http_status,
    case
        when is_call then prompt * 4 + (draw(span, 26) * 400)::bigint
        when is_tool then 20 + (pow(draw(execution, 26), 3) * 900)::bigint
    end as request_bytes,
    case
        when is_answered then generated * case when streams then 210 else 4 end + 400 + span % 97
        when is_call and failure is not null then 180
        when is_tool then result_bytes + part % 3 // 2 * (span % 1000)
    end as response_bytes,
    case when is_answered then case when streams then wait_us else call_us - 90 end / 1000 end
        as ttfb_ms,
    case when is_answered and streams then (wait_us + (draw(call, 27) * 40000)::bigint) / 1000 end
        as ttft_ms,
    case when is_answered and streams then wait_us / 1e6 end as time_to_first_chunk,
    case when is_spend and has_usage then prompt end as input_tokens,
    case when is_spend and has_usage then generated end as output_tokens,
    case when is_spend and has_usage
        then case when step + turn > 0 then history_tokens // 128 * 128 else 0 end
    end as cache_read_tokens,
    case when is_spend and has_usage and provider = 'anthropic'
        then case when step + turn = 0 then history_tokens else 0 end
    end as cache_write_tokens,
    nullif(cache_write_tokens, 0) as cache_write_5m_tokens,
    case when is_call and has_usage and provider <> 'anthropic'
        then case when model like 'gpt-5%' or model like 'gemini%' then generated // 2 else 0 end
    end as reasoning_tokens,
    case when is_call then is_answered and not has_usage end as usage_unknown,
    case when record = 'charge' then 'advisor' end as charge_kind,
    case when is_spend and not has_failed then service_tier end as service_tier,
    case when is_spend and has_failed then failed_price_key when is_spend then price_key end
        as price_key,
    agent_label as agent_id,
    case when is_declared then '1.' || (session_start_us // 1209600000000 % 100) end
        as agent_version,
    hex_id(session, 5)[:20] as session_id,
    not is_declared as session_inferred,
    false as session_partial,
    case when is_declared then 'user-' || person end as user_id,
    case when is_declared then map {'tenant': 'tenant-' || person % 40} end as tags,
    hex_id(run, 6)[:20] as run_id,
    run_start_us,
    not is_declared as run_inferred,
    case
        when record = 'run' or (is_call and not is_declared and not asks_for_tools)
            then case when has_failed then 'Failed' else 'Success' end
    end as run_status,
    case when is_answered then true end as has_output,
    case when is_tool or record = 'activity' then tool_label end as tool_name,
    case when is_tool then case provider
        when 'anthropic' then 'toolu_01' || text_id(execution, 7, 22)
        when 'gcp.gemini' then null
        else 'call_' || text_id(execution, 7, 24)
    end end as tool_call_id,
    case when is_tool or record = 'activity' then case
        when is_declared then ['github', 'files', 'crm'][own_tool % 3 + 1] else 'local'
    end end as server_name,
    case
        when is_tool then case when is_declared then 'exact' else 'bound' end
        when record = 'activity' then 'none'
    end as timing,
    case when is_tool then not is_declared and provider <> 'anthropic' and outcome = 'success' end
        as outcome_unknown,
    case when is_tool and is_declared then 'tools/call' end as mcp_method,
    case when is_tool or record = 'activity' then ulid(start_us // 1000, execution) end
        as activity_id,
    case when record = 'activity' then 'policy_decision' end as activity_type,
    case when part = 3 then 1 end as revision,
    case when record = 'activity' then '{"reason":"not on the allow list"}' end as details,
    case when is_call then hash(agent + 1 + (draw(call, 28) < 0.01)::integer * call) >> 32 end
        as prefix_id,
    case when is_call then 900 + agent * 731 end as tool_definition_bytes,
    case when is_call and step > 0 then format(
        '[{{"tool":"{}","results":{},"bytes":{},"new_results":1,"new_bytes":{}}}]',
        tool_named(last_tool), step, last_bytes * step, last_bytes
    ) end as carried_results,
    case when is_tool then hash(execution + 1) >> 32 end as arguments_id
from described
