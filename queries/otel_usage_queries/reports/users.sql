-- One row per user, and one for all that has no user. Calls count even when they are in no run.
with of_calls as (
    select
        user_id,
        count_spans(spans, is_call) as calls,
        count_spans(spans, status = 'error') as errors,
        sum(cost_usd) as cost_usd,
        sum(input_tokens)::bigint as input_tokens,
        sum(output_tokens)::bigint as output_tokens,
        count_spans(spans, usage_unknown) as unknown_usage_calls,
        sum_unpriced_calls(request_id, unpriced, counted_unpriced) as unpriced_calls,
        count_spans(spans, possibly_billed) as possibly_billed_calls,
        count_spans(spans, is_unmetered) as unmetered_requests,
        max(last_started_at) as last_used
    from usage_sums
    group by user_id
),

of_runs as (
    select
        user_id,
        count(distinct session_id) as sessions,
        count(*) as runs,
        count(case when status = 'Failed' then 1 end) as failed_runs,
        max(start_time) as last_run
    from runs_base
    group by user_id
)

select
    coalesce(of_calls.user_id, of_runs.user_id) as user_id,
    coalesce(sessions, 0) as sessions,
    coalesce(of_runs.runs, 0) as runs,
    coalesce(failed_runs, 0) as failed_runs,
    coalesce(of_calls.calls, 0) as calls,
    coalesce(errors, 0) as errors,
    cost_usd,
    input_tokens,
    output_tokens,
    add_known(input_tokens, output_tokens) as total_tokens,
    coalesce(unknown_usage_calls, 0) as unknown_usage_calls,
    coalesce(unpriced_calls, 0) as unpriced_calls,
    coalesce(possibly_billed_calls, 0) as possibly_billed_calls,
    coalesce(unmetered_requests, 0) as unmetered_requests,
    greatest(of_calls.last_used, last_run) as last_used
from of_calls
full join of_runs on of_runs.user_id is not distinct from of_calls.user_id
