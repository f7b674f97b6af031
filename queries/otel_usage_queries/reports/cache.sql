-- One row per model, with what its prompt cache saved and cost. No provider says whether a cache
-- write was ever read. It counts as read if, within its lifetime, a call with the same system
-- prompt and tools read more cached tokens than the writing call did.
with counted as not materialized (
    select
        backend, model, prefix_id, input_tokens, cache_read_tokens, cache_write_tokens,
        cache_saving_usd, cache_premium_usd,
        epoch_ms(started_at) as at_ms,
        case
            when cache_write_1h_tokens > 0 or cache_write_30m_tokens > 0
                or cache_write_12h_tokens > 0 then 60
            else 5
        end as own_minutes
    from spans_priced
    where record = 'call' and is_selected and input_tokens is not null
),

-- The window below is slow, so it gets only the models and lifetimes that have writes.
lifetimes as (
    select model as writer, own_minutes as minutes
    from counted
    where cache_write_tokens > 0
    group by model, own_minutes
),

-- Time is stretched so that each lifetime is an hour, since a frame's length must be a constant.
later_reads as (
    select
        *,
        max(cache_read_tokens) over (
            partition by backend, model, prefix_id, minutes
            order by at_ms * (60 // minutes)
            range between 1 following and 3600000 following
        ) as most_read
    from counted
    inner join lifetimes on writer is not distinct from model
    where cache_read_tokens > 0 or cache_write_tokens > 0
),

unread as (
    select model, sum(cache_write_tokens) as tokens, sum(cache_premium_usd) as premium_usd
    from later_reads
    where cache_write_tokens > 0 and minutes = own_minutes
        and coalesce(most_read, 0) <= coalesce(cache_read_tokens, 0)
    group by model
),

unstable as (
    select model, count(*) as runs, list(run_id order by prefix_changes desc, run_id)[:10] as ids
    from runs_with_unstable_prefix
    group by model
),

summed as (
    select
        model,
        count(*) as calls,
        sum(input_tokens)::bigint as input_tokens,
        sum(cache_read_tokens)::bigint as cache_read_tokens,
        sum(counted.cache_read_tokens) / nullif(sum(counted.input_tokens), 0) as hit_rate,
        sum(case when counted.cache_read_tokens is not null then cache_saving_usd end) as saved_usd,
        sum(cache_write_tokens)::bigint as cache_write_tokens,
        sum(case when counted.cache_write_tokens is not null then cache_premium_usd end)
            as write_premium_usd
    from counted
    group by model
)

select
    summed.*,
    case when cache_write_tokens is not null then coalesce(unread.tokens, 0) end::bigint
        as estimated_unread_write_tokens,
    case when write_premium_usd is not null then coalesce(unread.premium_usd, 0) end
        as estimated_unread_premium_usd,
    coalesce(unstable.runs, 0) as unstable_runs,
    coalesce(unstable.ids, []) as unstable_run_ids
from summed
left join unread on unread.model is not distinct from summed.model
left join unstable on unstable.model is not distinct from summed.model
