-- One row per span of any instrumentation, with ids in hex. Windows and filters apply here.
select
    spans.* replace (
        replace(spans.trace_id::varchar, '-', '') as trace_id,
        lower(lpad(hex(spans.span_id), 16, '0')) as span_id,
        lower(lpad(hex(spans.parent_span_id), 16, '0')) as parent_span_id,
        replace(spans.request_id::varchar, '-', '') as request_id,
        spans.ttfb_ms::double as ttfb_ms,
        spans.ttft_ms::double as ttft_ms
    ),
    spans.started_at + to_microseconds(spans.duration_us) as completed_at,
    spans.duration_us / 1000 as duration_ms,
    resources.service,
    resources.environment
from spans
left join resources on resources.resource_id = spans.resource_id
where ($since is null or spans.started_at >= $since::timestamptz)
    and ($until is null or spans.started_at < $until::timestamptz)
    and ($only_service is null or resources.service = $only_service)
    and ($only_environment is null or resources.environment = $only_environment)
    and ($only_provider is null or spans.provider = $only_provider)
    and ($only_backend is null or $only_backend in (spans.backend, spans.server_address))
    and ($only_model is null or $only_model in (spans.model, spans.response_model))
    and ($only_key is null or spans.key_id = $only_key)
    and ($only_operation is null or spans.operation = $only_operation)
    and ($only_status is null or spans.status = $only_status)
    and ($only_launch is null or spans.launch_id = $only_launch)
