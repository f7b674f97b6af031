-- One row per kind of failed or cancelled call, for each model and backend.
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
    arg_max(request_id, (started_at, request_id)) as last_request_id
from calls
where status <> 'success'
group by error, error_code, status, http_status, model, backend
