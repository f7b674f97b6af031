-- One row per backend, and one for all, whose name is NULL: the calls that ended since `recently`.
with scopes (is_all) as (
    values (true), (false)
)

select
    case when not is_all then coalesce(backend, 'unknown') end as name,
    count(*) as calls,
    sum(coalesce(input_tokens + output_tokens, input_tokens, output_tokens))::bigint as tokens,
    sum(cost_usd) as cost_usd,
    count(*) filter (usage_unknown) as unknown_usage_calls,
    count(*) filter (unpriced) as unpriced_calls,
    count(*) filter (possibly_billed) as possibly_billed_calls
from calls
cross join scopes
where completed_at >= $recently::timestamptz
group by name
