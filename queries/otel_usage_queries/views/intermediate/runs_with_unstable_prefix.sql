-- One row per run and model whose system prompt or tools changed on half or more of the calls
-- after the first. Each change makes the provider's prompt cache miss.
with first_tries as not materialized (
    select run_id, model, agent_id, input_tokens, prefix_id, started_at
    from spans_filtered
    where record = 'call' and is_selected and run_id is not null and retry_of is null
),

compared as (
    select
        run_id, model, agent_id, input_tokens,
        prefix_id <> lag(prefix_id) over (partition by run_id, model order by started_at) as changed
    from first_tries
    -- This spares the sorting of all the other runs.
    where run_id in (
        select run_id from first_tries group by run_id having min(prefix_id) <> max(prefix_id)
    )
)

select
    run_id,
    model,
    any_value(agent_id) as agent_id,
    count(*) as calls,
    count(*) filter (changed) as prefix_changes,
    sum(input_tokens)::bigint as input_tokens
from compared
group by run_id, model
having prefix_changes > 0 and 2 * prefix_changes >= count(*) - 1
