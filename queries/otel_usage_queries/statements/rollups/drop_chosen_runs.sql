-- Deletes the stored rows of the runs that are listed as `$choice`.
delete from otel_usage_run_rows
where rowid in (select stored_row from otel_usage_chosen_runs where choice = $choice)
