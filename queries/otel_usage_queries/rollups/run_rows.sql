-- One row per row of `runs_summed`, with the hours that its spans started in, and two reasons why
-- a query may want only some of those spans:
--   has_odd_starts   they differ on the run's start, or one is earlier, so a window may cut the run
--   is_mixed         they differ in what a filter reads, as when the user is set half way
with extents as (
    select
        run_id as own_id,
        min(epoch_us(started_at)) // 3600000000 as first_hour,
        max(epoch_us(started_at)) // 3600000000 as last_hour,
        count(run_start_us) < count(*)
        or max(run_start_us) > least(min(run_start_us), min(epoch_us(started_at))) as has_odd_starts,
        min(hash(agent_id, agent_version, user_id, resource_id, tags))
        <> max(hash(agent_id, agent_version, user_id, resource_id, tags)) as is_mixed
    from spans_filtered
    group by run_id
)

-- These forms take less room. ready_runs.sql turns them back.
select
    runs_summed.* exclude (ended_us, last_seen, first_output_us) replace (
        trace_id::uuid as trace_id,
        nullif(conversation_id, session_id) as conversation_id
    ),
    epoch_us(last_seen) - coalesce(epoch_us(start_time), 0) as seen_after_us,
    epoch_us(last_seen) - ended_us as ended_before_us,
    first_output_us - coalesce(epoch_us(start_time), 0) as output_after_us,
    extents.* exclude (own_id)
from runs_summed
inner join extents on own_id = run_id
