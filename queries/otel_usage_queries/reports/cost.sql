-- One row per combination of values of the dimensions in `$by`, such as ['user', 'tag:tenant'].
-- The values are in the list `keys`, in the same order.
-- With `$is_split`, a call is first split into a part for each of `$token_types`. A cost that was
-- reported cannot be split, so such a call is whole in 'reported'. One with no counts and no cost
-- is in 'unknown'. That needs a row for each span, so it cannot be answered from ready totals.
with typed as (
    select *, unnest($token_types::varchar[]) as token_type from usage_sums
),

parts as (
    select
        *,
        cost_source is not distinct from 'reported' as is_reported,
        -- An unbilled call has a rate, and none of its parts costs anything.
        case when cost_usd > 0 then 1 else 0 end as is_paid,
        case
            when not $is_split::boolean or token_type = 'reported' then cost_usd
            when cost_usd is null then null
            when token_type = 'input' then cost_usd - in_dollars(is_paid * (
                round(coalesce(rated_cache_read, 0)) + round(coalesce(rated_cache_write, 0))
                + round(coalesce(rated_output, 0)) + round(rated_fees)
            ))
            else in_dollars(is_paid * coalesce(
                case token_type
                    when 'cache_read' then rated_cache_read
                    when 'cache_write' then rated_cache_write
                    when 'output' then rated_output
                    when 'fees' then rated_fees
                end,
                0
            ))
        end as part_usd,
        case
            when not $is_split::boolean or token_type = 'reported' then input_tokens
            when token_type = 'input' then case
                when input_tokens is not null then greatest(
                    input_tokens - coalesce(cache_read_tokens, 0) - coalesce(cache_write_tokens, 0),
                    0
                )
            end
            when token_type = 'cache_read' then cache_read_tokens
            when token_type = 'cache_write' then cache_write_tokens
            when token_type <> 'unknown' then 0
        end as part_input,
        case
            when not $is_split::boolean or token_type in ('reported', 'output') then output_tokens
            when token_type <> 'unknown' then 0
        end as part_output
    from typed
),

-- Making `keys` is slow, so the rows are first summed by just the columns that it reads.
grouped as (
    select
        case when list_contains($by::varchar[], 'model') then model end as by_model,
        case when list_contains($by::varchar[], 'provider') then provider end as by_provider,
        case when list_contains($by::varchar[], 'backend') then backend end as by_backend,
        case when list_contains($by::varchar[], 'key') then key_id end as by_key,
        case when list_contains($by::varchar[], 'agent') then agent_id end as by_agent,
        case when list_contains($by::varchar[], 'user') then user_id end as by_user,
        case when list_contains($by::varchar[], 'session') then session_id end as by_session,
        case when list_contains($by::varchar[], 'agent_version') then agent_version end as by_agent_version,
        case when list_contains($by::varchar[], 'step') then step end as by_step,
        case when list_contains($by::varchar[], 'call_site') then call_site end as by_call_site,
        case when $has_period::boolean then quarter_hour(started_at) end as by_time,
        case when $has_tag::boolean then tags else map {} end as by_tags,
        case when $has_resource::boolean then resource_id end as by_resource,
        token_type,
        case when unpriced then request_id end as unpriced_id,
        case when unpriced then priced_model end as unpriced_model,
        min(started_at) as first_used,
        sum(part_usd) as usd,
        count_spans(spans, is_call) as call_count,
        sum(part_input) as input,
        sum(part_output) as output,
        count_spans(spans, usage_unknown) as unknown,
        sum(counted_unpriced) as unpriced_count,
        count_spans(spans, possibly_billed) as maybe_billed,
        count_spans(spans, cost_source in ('assumed', 'approximate')) as inexact,
        count_spans(spans, is_unmetered) as unread,
        sum_inexact_cost(part_usd, cost_source) as inexact_usd
    from parts
    where not $is_split::boolean or case
        when token_type = 'reported' then is_reported
        when is_reported then false
        when token_type = 'unknown' then cost_usd is null and coalesce(input_tokens, 0) = 0
        else part_usd <> 0 or part_input > 0 or part_output > 0
    end
    group by all
)

select
    [
        case dimension
            when 'model' then by_model
            when 'provider' then by_provider
            when 'backend' then by_backend
            when 'key' then by_key
            when 'agent' then by_agent
            when 'user' then by_user
            when 'session' then by_session
            when 'service' then service
            when 'environment' then environment
            when 'agent_version' then by_agent_version
            when 'step' then by_step
            when 'call_site' then by_call_site
            when 'code_version' then code_version
            when 'token_type' then nullif(token_type, 'unknown')
            when 'day' then strftime(timezone($tz::varchar, first_used), '%Y-%m-%d')
            when 'week'
                then strftime(date_trunc('week', timezone($tz::varchar, first_used)), '%Y-%m-%d')
            when 'month' then strftime(timezone($tz::varchar, first_used), '%Y-%m')
            else merge_tags(resources.tags, by_tags)[substr(dimension, 5)]
        end
        for dimension in $by::varchar[]
    ] as keys,
    sum(usd) as cost_usd,
    sum(call_count)::bigint as calls,
    sum(input)::bigint as input_tokens,
    sum(output)::bigint as output_tokens,
    sum(unknown)::bigint as unknown_usage_calls,
    sum_unpriced_calls(unpriced_id, unpriced_model is not null, unpriced_count) as unpriced_calls,
    list_unpriced_models(unpriced_model, unpriced_model is not null) as unpriced_models,
    sum(maybe_billed)::bigint as possibly_billed_calls,
    sum(inexact)::bigint as inexact_calls,
    sum(unread)::bigint as unmetered_requests,
    sum(inexact_usd) as inexact_cost_usd
from grouped
left join resources on resources.resource_id = by_resource
group by keys
