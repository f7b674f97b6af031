-- One row per `dimension` and `name`, such as 'model' and 'gpt-5', with each metric over model
-- calls that can be added up. The dimension 'all' has one row, without a name. A name that only
-- unmetered requests have gets a row too, with no calls, so that the rows add up to the total.
with dimensions (dimension) as (
    values ('all'), ('model'), ('backend'), ('key'), ('agent')
)

select
    dimension,
    case dimension
        when 'model' then model
        when 'backend' then backend
        when 'key' then key_id
        when 'agent' then agent_id
    end as name,
    count_spans(spans, is_call) as calls,
    count_spans(spans, status = 'error') as errors,
    count_spans(spans, status = 'cancelled') as cancelled,
    count_spans(spans, status = 'blocked') as blocked,
    count_spans(spans, status = 'error') / nullif(count_spans(spans, is_call), 0) as error_rate,
    count_spans(spans, http_status between 200 and 299) as calls_2xx,
    count_spans(spans, http_status between 400 and 499) as calls_4xx,
    count_spans(spans, http_status between 500 and 599) as calls_5xx,
    count_spans(spans, error = 'timeout') as timeouts,
    count_spans(spans, usage_unknown) as unknown_usage_calls,
    sum(cost_usd) as cost_usd,
    sum_unpriced_calls(request_id, unpriced, counted_unpriced) as unpriced_calls,
    list_unpriced_models(priced_model, unpriced) as unpriced_models,
    count_spans(spans, possibly_billed) as possibly_billed_calls,
    sum(input_tokens)::bigint as input_tokens,
    sum(output_tokens)::bigint as output_tokens,
    add_known(sum(input_tokens), sum(output_tokens))::bigint as total_tokens,
    sum(cache_read_tokens)::bigint as cache_read_tokens,
    sum(cache_write_tokens)::bigint as cache_write_tokens,
    sum(reasoning_tokens)::bigint as reasoning_tokens,
    sum(request_bytes)::bigint as total_req_bytes,
    sum(response_bytes)::bigint as total_resp_bytes,
    min(case when not is_unmetered then started_at end) as first_used,
    max(case when not is_unmetered then last_started_at end) as last_used,
    count_spans(spans, is_unmetered) as unmetered_requests,
    sum_inexact_cost(cost_usd, cost_source) as inexact_cost_usd,
    count_spans(spans, is_unsized) as unknown_size_calls
from usage_sums
cross join dimensions
group by dimension, name
