-- One row per span of the runs that statements/rollups/choose_runs.sql has listed as `$choice`.
select *
from spans
where started_at >= $runs_from::timestamptz and started_at < $runs_to::timestamptz
    and run_id in (select run_id from otel_usage_chosen_runs where choice = $choice)
