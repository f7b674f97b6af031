-- An aggregate over `usage_sums`: its unpriced calls, whether a row has their id or their number.
create macro sum_unpriced_calls(request_id, is_unpriced, counted) as
count_unpriced_calls(request_id, is_unpriced) + coalesce(sum(counted), 0)::bigint
