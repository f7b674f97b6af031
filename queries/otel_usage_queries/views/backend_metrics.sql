-- One row per backend.
select name as backend, * exclude (dimension, name) from call_metrics where dimension = 'backend'
