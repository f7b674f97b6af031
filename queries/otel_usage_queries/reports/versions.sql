-- One row per code version and agent version that made calls together.
select code_version, agent_version, min(started_at) as first_used, max(last_started_at) as last_used
from usage_sums_base
left join resources on resources.resource_id = usage_sums_base.resource_id
where is_call
group by code_version, agent_version
