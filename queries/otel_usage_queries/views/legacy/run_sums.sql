-- One row per row of `runs_base`, under its released name.
select * exclude (unmetered_requests, error_code) from runs_base
