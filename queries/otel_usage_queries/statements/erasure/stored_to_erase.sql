-- One row per stored span that find_spans.sql found.
select *, rowid as id
from spans
where (started_at, trace_id, span_id) in (
    select (started_at, trace_id, span_id) from spans_to_erase
)
