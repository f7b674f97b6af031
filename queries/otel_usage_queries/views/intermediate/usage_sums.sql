-- One row per row of `usage_sums_base` and per unmetered request: all that a total counts.
-- An unmetered request has only the columns that totals are grouped by, so it adds to no other sum.
select *, false as is_unmetered from usage_sums_base
union all by name
select
    started_at, provider, backend, model, key_id, resource_id, agent_id, user_id, session_id, tags,
    agent_version, step, call_site,
    started_at as last_started_at,
    1::bigint as spans,
    true as is_unmetered
from unmetered_base
where is_wanted
