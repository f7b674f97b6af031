-- One row per session on a page, newest first. `only_session` alone would match MCP sessions too.
select *, count(*) over () as total_count
from session_metrics
where session_id is not null and ($only_session is null or session_id = $only_session)
order by start_time desc, session_id
limit $limit offset $offset
