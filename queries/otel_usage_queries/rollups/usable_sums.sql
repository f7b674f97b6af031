-- One row per stored sum outside the three periods of chosen_spans.sql, and per sum that this
-- connection has made of those periods. With the last columns the filters can take it for a span.
select
    *,
    null::varchar as session_id, null::varchar as mcp_session_id, null::varchar as conversation_id,
    null::varchar as server_name, null::varchar as tool_name
from (
    select *
    from otel_usage_hourly_sums
    where ($from_1 is null or started_at < $from_1::timestamptz or started_at >= $to_1::timestamptz)
        and ($from_2 is null or started_at < $from_2::timestamptz or started_at >= $to_2::timestamptz)
        and ($from_3 is null or started_at < $from_3::timestamptz or started_at >= $to_3::timestamptz)
    union all
    select * exclude (summing) from otel_usage_recent_sums where summing = $summing
)
