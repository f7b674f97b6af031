-- One row per call, run, session, conversation, user or activity record that has an id which starts
-- with `$id`. `matched` names that id, and `value` is the whole of it. A trace leads to its runs, and
-- to its calls that are in none. Ids in hex lie from `$low` to `$high`, which are NULL for other text.
with hits as (
    select
        started_at, agent_id, record, run_id, activity_id, session_id, conversation_id, user_id,
        provider_request_id, response_id, tool_call_id,
        uuid_as_hex(request_id) as call_id,
        uuid_as_hex(trace_id) as trace
    from spans_filtered
    where record in ('call', 'charge', 'tool', 'activity', 'step', 'run')
        and (
            request_id between $low::uuid and $high::uuid
            or trace_id between $low::uuid and $high::uuid
            or starts_with(provider_request_id, $id)
            or starts_with(response_id, $id)
            or starts_with(run_id, $id)
            or starts_with(session_id, $id)
            or starts_with(conversation_id, $id)
            or starts_with(user_id, $id)
            or starts_with(activity_id, $id)
            or starts_with(tool_call_id, $id)
        )
),

fields (matched) as (
    values ('call'), ('provider request'), ('response'), ('trace'), ('run'), ('session'),
        ('conversation'), ('user'), ('activity'), ('tool call')
),

candidates as (
    select
        started_at,
        agent_id,
        matched,
        case matched
            when 'call' then case when record = 'call' then call_id end
            when 'provider request' then case when record = 'call' then provider_request_id end
            when 'response' then case when record = 'call' then response_id end
            when 'trace' then case when record = 'call' or run_id is not null then trace end
            when 'run' then run_id
            when 'session' then session_id
            when 'conversation' then nullif(conversation_id, session_id)
            when 'user' then user_id
            when 'activity' then case when record in ('tool', 'activity') then activity_id end
            when 'tool call' then case when record = 'tool' then tool_call_id end
        end as value,
        case
            when matched = 'trace' and run_id is not null then 'run'
            when matched in ('provider request', 'response', 'trace') then 'call'
            when matched = 'tool call' then 'activity'
            else matched
        end as kind,
        case kind
            when 'call' then call_id
            when 'run' then run_id
            when 'activity' then activity_id
            else value
        end as id,
        case when matched in ('call', 'trace') then $hex::varchar else $id::varchar end as wanted
    from hits
    cross join fields
)

select
    kind,
    id,
    matched,
    value,
    bool_or(value = wanted) as is_exact,
    arg_min(agent_id, started_at) as agent_id,
    max(started_at) as last_seen
from candidates
where starts_with(value, wanted)
group by kind, id, matched, value
