-- One row per hour and hash of an id that a span of that hour has. A search reads only the hours
-- that have the hash of what it looks for.
with ids as (
    select
        epoch_us(started_at) // 3600000000 as hour,
        unnest([
            uuid_as_hex(request_id), uuid_as_hex(trace_id), provider_request_id, response_id,
            run_id, session_id, mcp_session_id, conversation_id, user_id, activity_id, tool_call_id
        ]) as id
    from chosen_spans
)

select hour, HASH_OF_ID as id_hash from (select distinct hour, id from ids where id is not null)
