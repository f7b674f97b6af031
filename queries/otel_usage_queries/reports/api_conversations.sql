-- One row per conversation on a page, the most recently used first. Its status is that of its
-- latest run, and a sub-agent's only if it has no other. One whose end nobody saw is active until
-- nothing of it has been seen for an hour.
with conversations as (
    select
        conversation_id as id,
        arg_max(conversation_title, start_time) filter (conversation_title is not null) as title,
        arg_max(conversation_origin, start_time) filter (conversation_origin is not null) as origin,
        min(start_time) as create_time,
        max(end_time) as update_time,
        max(last_seen) as last_seen,
        arg_max(status, (parent_run_id is null, start_time, run_id)) as latest_status,
        arg_max(coalesce(error_code, error, ''), (parent_run_id is null, start_time, run_id))
            as latest_error,
        count(distinct session_id) as session_count,
        count(*) as run_count,
        count(*) filter (status = 'Failed') as failed_runs,
        sum(total_tokens)::bigint as total_tokens,
        sum(input_tokens)::bigint as input_tokens,
        sum(output_tokens)::bigint as output_tokens,
        sum(cost_usd) as cost_usd,
        sum(unknown_usage_calls)::bigint as unknown_usage_calls,
        sum(unpriced_calls)::bigint as unpriced_calls,
        sum(possibly_billed_calls)::bigint as possibly_billed_calls,
        sum(unmetered_requests)::bigint as unmetered_requests
    from runs
    where conversation_id is not null
    group by conversation_id
)

select
    * exclude (latest_status, latest_error),
    case
        when latest_status = 'Success' then 'completed'
        when latest_status = 'Failed' then 'failed'
        when last_seen > now() - interval 1 hour then 'active'
        else 'incomplete'
    end as status,
    nullif(latest_error, '') as error,
    count(*) over () as total_count
from conversations
where $title::varchar is null or strpos(lower(title), lower($title::varchar)) > 0
order by last_seen desc, id
limit $limit offset $offset
