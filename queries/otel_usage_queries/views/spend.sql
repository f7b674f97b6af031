-- One row per call or charge: what every total adds up.
select
    true as is_call,
    started_at, provider, backend, model, key_id, service, environment, agent_id,
    input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, reasoning_tokens,
    usage_unknown, status, error, http_status,
    latency_ms, ttfb_ms, ttft_ms, request_bytes, response_bytes
from calls
union all
select
    false as is_call,
    started_at, provider, backend, model, key_id, service, environment, agent_id,
    input_tokens, output_tokens, cache_read_tokens, cache_write_tokens, reasoning_tokens,
    false, null, null, null,
    null, null, null, null, null
from charges
