-- One row per agent run. A sub-agent is a run of its own, and its tokens are in no other row.
select
    run_sums.* exclude (
        tags, trace_id, resource_id, error, end_time, total_time, ttft, total_tokens,
        input_message, input_message_truncated
    ),
    map_concat(resources.tags, run_sums.tags) as tags,
    trace_id, service, environment, error, end_time, total_time, ttft, total_tokens,
    input_message, input_message_truncated
from run_sums
left join resources on resources.resource_id = run_sums.resource_id
