-- Deletes the sums of the first period of chosen_spans.sql.
delete from otel_usage_hourly_sums where started_at >= $from_1 and started_at < $to_1
