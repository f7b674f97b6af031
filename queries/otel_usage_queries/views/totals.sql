-- One row for all calls together, or none if there are none.
select * exclude (dimension, name) from call_metrics where dimension = 'all'
