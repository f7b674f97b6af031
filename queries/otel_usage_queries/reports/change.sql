-- One row per agent, step and model, with what its calls used and cost. Calls without a cost are
-- left out, so that they change no average. The `rated_` sums are picodollars, by the list price or
-- the user's own even where the cost was reported.
select
    agent_id, step, priced_model as model,
    rated_cost is not null as has_rate,
    count_spans(spans, is_call) as calls,
    sum(cost_usd) as cost_usd,
    sum(input_tokens)::bigint as input_tokens,
    sum(cache_read_tokens)::bigint as cache_read_tokens,
    sum(cache_write_tokens)::bigint as cache_write_tokens,
    sum(output_tokens)::bigint as output_tokens,
    sum(rated_cost) as rated_cost,
    sum(rated_cache_read) as rated_cache_read,
    sum(rated_cache_write) as rated_cache_write,
    sum(rated_output) as rated_output,
    sum(rated_fees) as rated_fees
from usage_sums_base
where usage_sums_base.cost_usd is not null
group by agent_id, step, priced_model, has_rate
