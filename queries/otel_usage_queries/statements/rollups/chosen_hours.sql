-- One row: the first and the last hour of the runs that are listed as `$choice`, or NULLs for none.
select min(first_hour), max(last_hour) from otel_usage_chosen_runs where choice = $choice
