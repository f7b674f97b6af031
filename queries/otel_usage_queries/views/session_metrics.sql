-- One row per session, under the agent of its first run.
select
    name as session_id,
    agent_id,
    conversation_id,
    user_id,
    start_time,
    end_time,
    run_count as session_run_count,
    (epoch_us(end_time) - epoch_us(start_time)) / 1000 as session_duration,
    avg_execute_duration as avg_run_execute_duration,
    avg_ttft_duration as avg_run_ttft_duration,
    failed_runs as run_error_count,
    incomplete_runs,
    tool_call_count,
    tool_fail_count,
    tool_outcome_unknown_count,
    calls,
    input_tokens,
    output_tokens,
    total_tokens,
    unknown_usage_calls,
    session_inferred as inferred,
    partial
from run_metrics
where dimension = 'session'
