-- Adds the staged spans to those that the rollups know of.
update otel_usage_rollups
set span_count = span_count + (select count(*) from staged_spans)
    - (select count(distinct id) from restaged)
