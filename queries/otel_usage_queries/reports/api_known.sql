-- One row if any record passes the filters, and else none.
select 1 as found from records where record is not null limit 1
