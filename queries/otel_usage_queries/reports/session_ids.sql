-- One row per session whose id starts with the given text.
select distinct session_id as id from runs_base where starts_with(session_id, $id)
