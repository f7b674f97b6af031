-- One row per kind of failure of our own.
select kind, sum(count)::bigint as count, max(seen_at) as last_seen
from problems
cross join params
where (window_start is null or seen_at >= window_start)
    and (window_end is null or seen_at < window_end)
group by kind
