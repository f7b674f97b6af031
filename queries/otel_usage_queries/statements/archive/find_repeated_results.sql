-- Lists the archived results of batches that were read more than once. As in drop_duplicates.sql,
-- they are known by their request id, and the stored copy counts, or else the earliest.
insert into archived_repeats
with results as (
    select filename, file_row_number, started_at, record, request_id, span_id
    from archive_part
    anti join archived_repeats using (filename, file_row_number)
    where batch_id is not null
    union all
    select null, null, started_at, record, request_id, span_id
    from unarchived_spans
    where batch_id is not null
)

select filename, file_row_number
from results
qualify filename is not null and row_number() over (
    partition by request_id, case when record = 'charge' or request_id is null then span_id end
    order by filename is not null, started_at, filename, file_row_number
) > 1
