-- One row per call or charge that passes the filters, with its times. Percentiles cannot be added
-- up, so they read this, which needs no prices. A charge has no latency: that is its call's.
select
    started_at, backend, model, key_id, resource_id, agent_id, user_id, tags,
    case when record = 'call' then call_latency_ms(status, duration_us, batch_id) end as latency_ms,
    unless_batched(ttfb_ms::double, batch_id) as ttfb_ms,
    unless_batched(ttft_ms::double, batch_id) as ttft_ms
from spans_filtered
where record in ('call', 'charge') and is_selected
