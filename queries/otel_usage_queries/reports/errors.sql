-- One row per kind of failure: of model calls for each model and backend, of runs for each agent,
-- and of tool calls for each tool. `calls` counts only model calls.
select
    error,
    error_code,
    status,
    http_status,
    model,
    backend,
    count(*) as calls,
    count(*) filter (usage_unknown) as unknown_usage_calls,
    max(started_at) as last_seen,
    arg_max(request_id, (started_at, request_id)) as last_request_id,
    'call' as kind,
    model as name,
    count(*) as failures,
    arg_max(run_id, (started_at, request_id)) as last_run_id
from calls
where status <> 'success'
group by error, error_code, status, http_status, model, backend
union all by name
select
    error,
    error_code,
    'error' as status,
    0 as calls,
    0 as unknown_usage_calls,
    max(start_time) as last_seen,
    'run' as kind,
    agent_id as name,
    count(*) as failures,
    arg_max(run_id, (start_time, run_id)) as last_run_id
from runs_base
-- An inferred run fails only by its last call, which is listed above.
where runs_base.status = 'Failed' and not inferred
group by error, error_code, agent_id
union all by name
select
    error,
    error_code,
    status,
    0 as calls,
    0 as unknown_usage_calls,
    max(started_at) as last_seen,
    'tool' as kind,
    tool_name as name,
    count(*) as failures,
    arg_max(run_id, (started_at, activity_id)) as last_run_id
from tool_calls_base
where has_failed
group by error, error_code, status, tool_name
