-- An aggregate over `usage_sums`: how many spans are in the rows that meet a condition.
create macro count_spans(spans, is_counted) as
coalesce(sum(case when is_counted then spans end), 0)::bigint
