-- One row per tool and server whose results were sent to a model, and one for all tool definitions.
-- Tokens are estimated from sizes, and priced at each call's mean price for its input.
with counted_calls as (
    select * from records where record = 'call' and input_tokens is not null
),

carried as (
    select
        input_tokens,
        input_cost_usd,
        agent_id,
        session_id,
        'results' as kind,
        unnest(
            from_json(
                try_cast(carried_results as json),
                '[{"tool": "varchar", "results": "bigint", "bytes": "bigint",
                   "new_results": "bigint", "new_bytes": "bigint"}]'
            ),
            recursive := true
        )
    from counted_calls
    where carried_results is not null
    union all
    select
        input_tokens, input_cost_usd, agent_id, session_id, 'definitions', null, 1,
        tool_definition_bytes, null, null
    from counted_calls
    where tool_definition_bytes > 0
),

-- A request names a result's tool, but not its server. That is the one on which the agent ran a
-- tool of that name, or if there are several, the one in this session. Otherwise it is NULL.
tools_run as (
    select agent_id, session_id, tool_name, server_name
    from spans_filtered
    where record = 'tool' and ($until is null or started_at < $until::timestamptz)
),

by_agent as (
    select
        agent_id as its_agent,
        tool_name as agents_tool,
        min(server_name) as agents_server,
        min(server_name) <> max(server_name) as has_several
    from tools_run
    group by agent_id, tool_name
),

by_session as (
    select
        session_id as its_session,
        agent_id as sessions_agent,
        tool_name as sessions_tool,
        case when min(server_name) = max(server_name) then min(server_name) end as sessions_server
    from tools_run
    inner join by_agent on its_agent = agent_id and agents_tool = tool_name
    where has_several
    group by session_id, agent_id, tool_name
),

estimated as (
    select
        carried.*,
        case when has_several then sessions_server else agents_server end as server_name,
        least(estimate_tokens(bytes), input_tokens::double) as tokens
    from carried
    left join by_agent on its_agent = agent_id and agents_tool = tool
    left join by_session
        on its_session = session_id and sessions_agent = agent_id and sessions_tool = tool
)

select
    kind,
    tool as tool_name,
    sum(new_results)::bigint as results,
    sum(new_bytes)::bigint as result_bytes,
    sum(results - coalesce(new_results, 0))::bigint as times_resent,
    sum(bytes)::bigint as sent_bytes,
    round(sum(tokens))::bigint as estimated_tokens,
    sum(tokens) / nullif((select sum(input_tokens) from counted_calls), 0)
        as estimated_share_of_input,
    sum(tokens * input_cost_usd / nullif(input_tokens, 0))::decimal(18, 6) as estimated_cost_usd,
    -- Not `is_unpriced`: a call with a reported cost has a price, but none for its input alone.
    count(*) filter (input_cost_usd is null) as unpriced_calls,
    server_name
from estimated
group by kind, tool, server_name
