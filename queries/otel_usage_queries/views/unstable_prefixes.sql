-- One row per run and model whose system prompt or tools changed on half its later calls or more.
with steps as (
    select
        *,
        prefix_id <> lag(prefix_id) over (partition by run_id, model order by started_at) as changed
    from records
    where record = 'call' and run_id is not null and retry_of is null
)

select
    run_id,
    model,
    any_value(agent_id) as agent_id,
    count(*) as calls,
    count(*) filter (changed) as prefix_changes,
    sum(input_tokens)::bigint as input_tokens
from steps
group by run_id, model
having prefix_changes > 0 and 2 * prefix_changes >= count(*) - 1
