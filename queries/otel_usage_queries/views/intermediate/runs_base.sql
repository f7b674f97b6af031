-- One row per agent run, with what follows from its sums. `runs` adds its resource's columns.
with unmetered_by_run as (
    select run_id as unmetered_run_id, count(*) as requests from unmetered_base group by run_id
)

select
    runs_summed.* exclude (ended_us, first_output_us, first_input, error, last_error_code),
    case when status = 'Failed' then nullif(error, '') end as error,
    case when status <> 'Incomplete' then make_timestamptz(ended_us) end as end_time,
    (epoch_us(end_time) - epoch_us(start_time)) / 1000 as total_time,
    (first_output_us - epoch_us(start_time)) / 1000 as ttft,
    add_known(input_tokens, output_tokens) as total_tokens,
    first_input.text as input_message,
    coalesce(first_input.is_cut, false) as input_message_truncated,
    coalesce(requests, 0) as unmetered_requests,
    -- The provider's own word for why the run's last model call failed.
    case when status = 'Failed' then nullif(last_error_code, '') end as error_code
from runs_summed
left join unmetered_by_run on unmetered_run_id = run_id
where ($only_status is null or lower(status) = replace($only_status::varchar, 'error', 'failed'))
