-- One row per tool call, policy decision, quarantine change or server change.
select
    activity_id as id,
    case when record = 'tool' then 'tool_call' else activity_type end as type,
    started_at as timestamp,
    server_name,
    tool_name,
    case when has_failed then 'error' else status end as status,
    coalesce(error_message, error) as error_message,
    duration_ms,
    record = 'tool' and inferred as inferred,
    arguments,
    result as response,
    coalesce(list_contains(truncated, 'result'), false) as response_truncated,
    request_bytes,
    response_bytes,
    try_cast(details as json) as metadata,
    -- An app's own request id that is not 32 hex digits is kept among the attributes.
    coalesce(uuid_as_hex(request_id), activity_base.attributes ->> '$."otel_usage.request_id"')
        as request_id,
    session_id,
    mcp_session_id,
    run_id,
    agent_id,
    agent_version,
    user_id,
    service,
    environment,
    reason_if_blocked(activity_base.status, details, error) as blocked_reason
from activity_base
left join resources on resources.resource_id = activity_base.resource_id
where record in ('tool', 'activity')
