-- Lists the rows of `archive_part` that the store has too, or that the day has twice, as after a
-- sweep that was killed. The rule is that of drop_duplicates.sql.
insert into archived_repeats
select filename, file_row_number
from archive_part
qualify row_number() over (
    partition by started_at, trace_id, span_id, request_id
    order by truncated is null, filename, file_row_number
) > 1
union
select filename, file_row_number
from archive_part as archived
semi join (
    select * from unarchived_spans
    where started_at between make_timestamptz($first::bigint) and make_timestamptz($last::bigint)
) as stored
    on stored.started_at = archived.started_at
    and stored.span_id = archived.span_id
    and stored.trace_id = archived.trace_id
    and stored.request_id is not distinct from archived.request_id
