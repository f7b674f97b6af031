-- One row per step of the given runs, in order.
select * from progress where list_contains($ids, run_id) order by run_id, position
