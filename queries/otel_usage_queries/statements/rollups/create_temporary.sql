-- Creates the tables for what a connection works out for itself.
create temp table if not exists otel_usage_recent_sums as
select 0 as summing, * from otel_usage_hourly_sums limit 0;
create temp table if not exists otel_usage_chosen_runs (
    choice integer, run_id varchar, stored_row bigint, first_hour integer, last_hour integer
)
