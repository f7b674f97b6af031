-- One row per run whose id starts with the given text.
select distinct run_id as id from runs_base where starts_with(run_id, $id)
