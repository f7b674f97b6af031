-- The rows that a sweep removes: those before the cutoff, unless their run has to stay. It stays
-- if it reaches past the cutoff, may still be going on, or is a sub-agent of one that stays.
create or replace temp table chosen as
with recursive old_runs as (
    select
        run_id,
        any_value(parent_run_id) as parent_run_id,
        max(started_at + to_microseconds(duration_us)) >= $cutoff or (
            max(started_at) > now() - interval 1 hour
            and arg_max(run_status is null, (record = 'run', started_at))
                filter (record in ('run', 'call')) is not false
        ) as stays
    from spans
    where run_id in (
        select unnest([run_id, parent_run_id]) from spans where started_at < $cutoff
    )
    group by run_id
),

staying (run_id) as (
    select run_id from old_runs where stays
    union
    select old_runs.run_id from old_runs inner join staying on staying.run_id = old_runs.parent_run_id
)

select rowid as id
from spans
where started_at < $cutoff and (run_id is null or run_id not in (select run_id from staying))
