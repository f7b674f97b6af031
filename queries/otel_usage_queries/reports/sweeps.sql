-- One row: what sweeps have removed so far.
select
    max(cutoff) as swept_until,
    max(cutoff) filter (not archived) as deleted_until,
    max(swept_at) as last_swept,
    sum(removed)::bigint as removed
from sweeps
