-- The spans of a user or a session, stored or staged. With them go the spans that name nobody
-- else but share their sessions or runs, and other instrumentations' spans in their traces.
create or replace temp table theirs as
with everything as not materialized (
    select * from spans union all select * from staged_spans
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
