-- One row per stored run that is listed as `$choice`, and so is summed from its spans instead.
select stored_row from otel_usage_chosen_runs where choice = $choice and stored_row is not null
