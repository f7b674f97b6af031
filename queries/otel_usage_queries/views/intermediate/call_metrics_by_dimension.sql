-- One row per row of `call_sums_by_dimension`, with every metric over model calls.
select
    call_sums_by_dimension.* exclude (
        first_used, last_used, unmetered_requests, inexact_cost_usd, unknown_size_calls
    ),
    call_times_by_dimension.* exclude (dimension, name),
    first_used, last_used, unmetered_requests, inexact_cost_usd, unknown_size_calls
from call_sums_by_dimension
left join call_times_by_dimension
    on call_times_by_dimension.dimension = call_sums_by_dimension.dimension
    and call_times_by_dimension.name is not distinct from (call_sums_by_dimension.name)
