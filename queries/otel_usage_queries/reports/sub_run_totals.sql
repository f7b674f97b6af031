-- One row for each of the given runs, with how it ended, and what it and the runs below it spent.
select
    run_id, parent_run_id, agent_id, agent_name, agent_version, status, error, error_code,
    start_time, end_time, total_time, inclusive_cost_usd, inclusive_tokens, inclusive_cost_partial,
    inclusive_tokens_partial
from runs
where list_contains($ids, run_id)
