-- One row per span to erase, stored or archived: those that name `$user` or `$session`. With them
-- go the spans that name no user but are in the same runs or in that user's sessions, and the spans
-- in the same traces that are no record of ours, such as a framework's.
create or replace temp table spans_to_erase as
with everything as not materialized (
    select * from spans union all select * from archived_spans
),

named as (
    select session_id, run_id, trace_id
    from everything
    where user_id = $user or $session in (session_id, mcp_session_id)
)

select distinct started_at, trace_id, span_id
from everything
where ($before::timestamptz is null or started_at < $before::timestamptz) and (
    user_id = $user
    or $session in (session_id, mcp_session_id)
    or user_id is null and (
        run_id in (select run_id from named)
        or ($user is not null and session_id in (select session_id from named))
        or (record is null and trace_id in (select trace_id from named))
    )
)
