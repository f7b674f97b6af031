-- One row per agent that has runs, with what the overview shows of them.
select name, run_count, failed_runs, incomplete_runs, p95_execute_duration
from run_metrics_by_dimension
where dimension = 'agent'
