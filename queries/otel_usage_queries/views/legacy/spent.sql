-- One row per row of `usage_base`, under its released name.
select * exclude (
    agent_version, step, call_site, launch_id, server_address, response_model, operation, span_status,
    rated_cost, rated_cache_read, rated_cache_write, rated_output, rated_fees
)
from usage_base
