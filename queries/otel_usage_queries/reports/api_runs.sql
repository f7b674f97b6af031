-- One row for each of the given runs, newest first.
select * from runs where list_contains($ids, run_id) order by start_time desc, run_id
