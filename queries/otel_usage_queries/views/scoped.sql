-- One row per span of the agents, sessions and services asked for, with ids in hex.
-- `is_wanted` says whether it also passes the filters on calls and tools.
select
    spans.* replace (
        replace(spans.trace_id::varchar, '-', '') as trace_id,
        lower(lpad(hex(spans.span_id), 16, '0')) as span_id,
        lower(lpad(hex(spans.parent_span_id), 16, '0')) as parent_span_id,
        replace(spans.request_id::varchar, '-', '') as request_id,
        replace(spans.retry_of::varchar, '-', '') as retry_of,
        replace(spans.proxy_request_id::varchar, '-', '') as proxy_request_id,
        map_concat(resources.tags, coalesce(spans.tags, map {})) as tags,
        spans.ttfb_ms::double as ttfb_ms,
        spans.ttft_ms::double as ttft_ms,
        coalesce(spans.conversation_id, spans.session_id) as conversation_id
    ),
    spans.started_at + to_microseconds(spans.duration_us) as completed_at,
    spans.duration_us / 1000 as duration_ms,
    resources.service,
    resources.environment,
    ($only_provider is null or spans.provider = $only_provider)
    and ($only_backend is null or $only_backend in (spans.backend, spans.server_address))
    and ($only_model is null or $only_model in (spans.model, spans.response_model))
    and ($only_key is null or spans.key_id = $only_key)
    and ($only_operation is null or spans.operation = $only_operation)
    and ($only_server is null or spans.server_name = $only_server)
    and ($only_tool is null or spans.tool_name = $only_tool) as is_wanted
from priced as spans
left join resources on resources.resource_id = spans.resource_id
where ($only_service is null or resources.service = $only_service)
    and ($only_environment is null or resources.environment = $only_environment)
    and ($only_launch is null or spans.launch_id = $only_launch)
    and ($only_agent is null or spans.agent_id = $only_agent)
    and ($only_agent_version is null or spans.agent_version = $only_agent_version)
    and ($only_user is null or spans.user_id = $only_user)
    and ($only_session is null or $only_session in (spans.session_id, spans.mcp_session_id))
    and (
        $only_conversation is null
        or coalesce(spans.conversation_id, spans.session_id) = $only_conversation
    )
    and (
        $only_tag is null
        or coalesce(
            spans.tags[split_part($only_tag::varchar, '=', 1)],
            resources.tags[split_part($only_tag::varchar, '=', 1)]
        ) = substr($only_tag::varchar, strpos($only_tag::varchar, '=') + 1)
    )
