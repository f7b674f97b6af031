-- One row per model request sent. A retry is a row.
select
    trace_id,
    span_id,
    request_id,
    started_at,
    started_at + to_microseconds(round(ttfb_ms * 1000)::bigint) as first_byte_at,
    completed_at,
    provider,
    backend,
    operation,
    model,
    upstream_model,
    response_model,
    key_id,
    stream,
    http_status,
    status,
    error,
    error_code,
    duration_ms as latency_ms,
    ttfb_ms,
    ttft_ms,
    request_bytes,
    response_bytes,
    input_tokens,
    output_tokens,
    -- Complete counts without an output are those of a call that generates none.
    case when not records.usage_unknown then input_tokens + coalesce(output_tokens, 0) end
        as total_tokens,
    cache_read_tokens,
    cache_write_tokens,
    reasoning_tokens,
    -- A background call's counts are known once a later poll has brought them.
    case
        when records.usage_unknown then request_id not in (
            select charges.request_id
            from charges
            where charges.kind = 'background' and charges.input_tokens is not null
        )
        else false
    end as usage_unknown,
    provider_request_id,
    response_id,
    attempt,
    finish_reasons[1] as finish_reason,
    service_tier,
    usage_injection,
    service,
    environment,
    agent_id,
    agent_version,
    conversation_id,
    session_id,
    user_id,
    run_id
from records
where record = 'call'
