-- One row: what a reader must know of one day of the archive, in `archive_part`, without reading it.
with day as not materialized (select * from archive_part),

detached as (
    -- A sub-agent's span whose parent has no span on this day.
    select started_at
    from day
    anti join (select run_id as parent_run_id from day) using (parent_run_id)
    where parent_run_id is not null
    union all
    -- A tool call's revision that replaces a span of another day.
    select started_at
    from day
    anti join (select activity_id from day where revision is null) using (activity_id)
    where revision is not null
)

select
    min(epoch_us(started_at)) as first_start_us,
    max(epoch_us(started_at)) as last_start_us,
    max(epoch_us(started_at) + coalesce(duration_us, 0)) as last_end_us,
    min(run_start_us) as first_run_start_us,
    (select min(epoch_us(started_at)) from detached) as first_detached_us,
    count(batch_id) > 0 as has_batches,
    count(case when charge_kind = 'background' then 1 end) > 0 as has_polled_usage,
    exists (
        select 1 from day group by started_at, trace_id, span_id, request_id having count(*) > 1
    ) as has_repeats,
    coalesce(list(distinct price_key) filter (price_key is not null), []) as price_keys
from day
