-- One row per agent run. A sub-agent is a run of its own, and its tokens are in no other row
-- but for the `inclusive_` columns, which add all the runs below. Those that end in `_partial` say
-- that the sum leaves something out.
select
    runs_base.* exclude (
        tags, trace_id, resource_id, error, end_time, total_time, ttft, total_tokens,
        input_message, input_message_truncated, unmetered_requests, error_code
    ),
    merge_tags(resources.tags, runs_base.tags) as tags,
    trace_id, service, environment, error, end_time, total_time, ttft, total_tokens,
    input_message, input_message_truncated, unmetered_requests, code_version,
    add_known(cost_usd, below_cost_usd) as inclusive_cost_usd,
    add_known(total_tokens, below_tokens) as inclusive_tokens,
    unknown_usage_calls + unmetered_requests + unpriced_calls + possibly_billed_calls > 0
    or lacks_cost is true as inclusive_cost_partial,
    unknown_usage_calls + unmetered_requests > 0 or lacks_tokens is true
        as inclusive_tokens_partial,
    error_code
from runs_base
left join runs_below on ancestor_id = runs_base.run_id
left join resources on resources.resource_id = runs_base.resource_id
