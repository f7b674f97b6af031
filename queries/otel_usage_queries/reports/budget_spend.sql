-- One row per value of the budget scope `$scope`, such as 'user' or 'tag.tenant', with what it has
-- spent. The value is empty for 'all', and for the calls that have none.
select
    coalesce(
        case $scope::varchar
            when 'all' then ''
            when 'user' then user_id
            when 'agent' then agent_id
            when 'key' then key_id
            else merge_tags(resources.tags, usage_sums.tags)[substr($scope::varchar, 5)]
        end,
        ''
    ) as whose,
    count_spans(spans, is_call and status is distinct from 'blocked') as calls,
    add_known(sum(input_tokens), sum(output_tokens))::bigint as tokens,
    sum(cost_usd) as usd
from usage_sums
left join resources on resources.resource_id = usage_sums.resource_id
group by whose
