-- One row per hour that may have a span with an id of the hash `$hash`.
select distinct hour from otel_usage_id_hours where id_hash = $hash::integer
