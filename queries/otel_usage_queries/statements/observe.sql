-- One row per staged span, and per stored span of a trace that the staged ones may bear on.
create or replace temp table observed as
with near as not materialized (
    select rowid as id, *
    from spans
    where started_at between getvariable('near_from')::timestamptz
        and getvariable('near_to')::timestamptz
),

traces as (
    select trace_id from staged_spans
    union
    select trace_id
    from near
    where started_at <= getvariable('staged_to')::timestamptz
        and started_at + to_microseconds(duration_us) >= getvariable('staged_from')::timestamptz
),

together as (
    select -1 - rowid as id, * from staged_spans
    union all
    select * from near where trace_id in (select trace_id from traces)
),

services as (
    select resource_id, service from resources
    union all
    select resource_id, service from staged_resources
)

select
    id,
    replace(trace_id::varchar, '-', '') as trace_id,
    span_id, parent_span_id, epoch_us(started_at) as start_us, duration_us, resource_id, service,
    record, seen_as, seen_by, request_id, proxy_request_id, response_id, model, response_model,
    status, input_tokens, output_tokens, tool_name,
    run_id, parent_run_id, run_start_us, run_inferred, agent_id, agent_name, agent_version,
    session_id, session_inferred, conversation_id, user_id
from together
left join services using (resource_id)
