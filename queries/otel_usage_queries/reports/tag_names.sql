-- One row per name of a tag that a call has.
select distinct unnest(map_keys(merge_tags(resources.tags, usage_sums.tags))) as name
from usage_sums
left join resources on resources.resource_id = usage_sums.resource_id
