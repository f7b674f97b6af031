-- One row per thing that may have wasted money, and one of the kind 'total' to measure them by.
-- `query/findings.py` decides which are worth saying. It is one query, since on a small store it
-- takes longer to plan the pricing of calls than to run it.
--   kind         name    calls                times              tokens
--   results      tool    that carried them    new results        estimated, as in sinks.sql
--   definitions          that carried them                       likewise
--   cache        model   follow-up calls      misses             sent again at the full price
--   loop         tool    that asked again     most in one run
with billed as materialized (
    select
        record = 'call' as is_call,
        request_id, started_at, run_id, agent_id, backend, model, prefix_id, price_key, rate_number,
        input_tokens, cache_read_tokens, carried_results, tool_definition_bytes, own_cost_usd,
        input_cost_usd
    from spans_priced
    where record in ('call', 'charge') and is_selected
),

answered as (
    select * from billed where is_call and input_tokens is not null
),

context as (
    select
        'results' as kind,
        input_tokens,
        input_cost_usd,
        unnest(
            from_json(
                try_cast(carried_results as json),
                '[{"tool": "varchar", "bytes": "bigint", "new_results": "bigint",
                   "new_bytes": "bigint"}]'
            ),
            recursive := true
        )
    from answered
    where carried_results is not null
    union all
    select 'definitions', input_tokens, input_cost_usd, null, tool_definition_bytes, null, null
    from answered
    where tool_definition_bytes > 0
),

floods as (
    select
        kind,
        tool as name,
        count(*) as calls,
        sum(new_results)::bigint as times,
        round(sum(estimate))::bigint as tokens,
        estimate_tokens(coalesce(sum(new_bytes) / nullif(sum(new_results), 0), avg(bytes)))
            as mean_tokens,
        sum(estimate * input_cost_usd / nullif(input_tokens, 0))::decimal(18, 6) as cost_usd
    from (
        select *, least(estimate_tokens(bytes), input_tokens::double) as estimate from context
    ) as estimated
    group by kind, tool
),

in_sequence as (
    select
        *,
        lag(input_tokens) over earlier as repeated_tokens,
        lag(started_at) over earlier as last_started_at,
        prefix_id <> lag(prefix_id) over earlier as has_new_prefix
    from answered
    where run_id is not null
    window earlier as (partition by run_id, backend, model order by started_at, request_id)
),

-- A follow-up call has tool results, so it sends the call before it again. Every provider's cache
-- keeps a prompt of 4,096 tokens for five minutes. A model with no cheaper price for a cached
-- token has no cache to miss.
follow_ups as (
    select
        agent_id, model, repeated_tokens, has_new_prefix,
        cache_read_tokens = 0 as has_missed,
        repeated_tokens * (per_input - per_read) as lost
    from in_sequence
    inner join rates_in_picodollars
        on rate_key = price_key and rates_in_picodollars.rate_number = in_sequence.rate_number
    where carried_results is not null and cache_read_tokens is not null and per_read < per_input
        and repeated_tokens between 4096 and input_tokens
        and epoch_ms(started_at) - epoch_ms(last_started_at) < 300000
),

misses as (
    select
        'cache' as kind,
        model as name,
        agent_id,
        count(*) as calls,
        count(case when has_missed then 1 end) as times,
        count(case when has_missed and has_new_prefix then 1 end) as prefix_changes,
        sum(case when has_missed then repeated_tokens end)::bigint as tokens,
        (sum(case when has_missed then lost end) / 1e12)::decimal(18, 6) as cost_usd
    from follow_ups
    group by agent_id, model
),

same_arguments as (
    select
        request_id, tool_name,
        row_number() over (same order by started_at, activity_id) as number,
        count(*) over same as repeats
    from tool_calls_base
    where run_id is not null and arguments_id is not null and not is_handoff
    window same as (partition by run_id, server_name, tool_name, arguments_id)
),

-- As in waste.sql: the model calls that asked for a tool again, with their charges.
asked_again as (
    select
        request_id as asking_id,
        arg_max(tool_name, (repeats, tool_name)) as looping_tool,
        max(repeats) as most
    from same_arguments
    where repeats >= 3 and number > 1
    group by request_id
),

loops_of_runs as (
    select
        looping_tool,
        max(most) as most_in_run,
        count(case when is_call then 1 end) as run_calls,
        count(case when own_cost_usd is null then 1 end) as uncosted,
        sum(own_cost_usd) as run_cost_usd
    from billed
    inner join asked_again on asking_id = request_id
    group by looping_tool, run_id
)

select * from floods
union all by name
select * from misses where times > 0
union all by name
select
    'loop' as kind,
    looping_tool as name,
    count(*) as runs,
    sum(run_calls)::bigint as calls,
    sum(uncosted)::bigint as uncosted_calls,
    max(most_in_run) as times,
    sum(run_cost_usd) as cost_usd
from loops_of_runs
group by looping_tool
union all by name
select
    'total' as kind,
    sum(case when is_call then input_tokens end)::bigint as tokens,
    sum(own_cost_usd) as cost_usd
from billed
