-- One row per run below the run with the given id, at any depth, with its start.
with recursive links as (
    select run_id, max(parent_run_id) as parent_run_id, min(run_start_us) as start_us
    from sub_run_spans
    group by run_id
),

-- The limit on the depth is that of `runs_below`.
tree as (
    select run_id, start_us, 1 as depth from links where parent_run_id = $id::varchar
    union all
    select links.run_id as run_id, links.start_us as start_us, tree.depth + 1 as depth
    from tree
    inner join links on links.parent_run_id = tree.run_id
    where tree.depth < 50
)

select run_id, make_timestamptz(min(start_us)) as start_time, min(depth) as depth
from tree
where run_id <> $id::varchar
group by run_id
