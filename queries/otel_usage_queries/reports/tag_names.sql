-- One row per name of a tag that a call has.
select distinct unnest(map_keys(merge_tags(resources.tags, tagged.tags))) as name
from (select resource_id, tags from usage_sums group by resource_id, tags) as tagged
left join resources on resources.resource_id = tagged.resource_id
