-- One row per stored run that started in the window, with what the filters need to take it for a
-- span. Those that read a NULL here are not answered from stored runs, or are applied apart.
select
    *,
    rowid as stored_row,
    start_time as started_at,
    null::varchar as launch_id, null::varchar as mcp_session_id, null::varchar as provider,
    null::varchar as backend, null::varchar as server_address, null::varchar as model,
    null::varchar as response_model, null::varchar as key_id, null::varchar as operation,
    null::varchar as server_name, null::varchar as tool_name, null::varchar as step,
    null::varchar as call_site
from otel_usage_run_rows
where ($until is null or start_time < $until::timestamptz)
