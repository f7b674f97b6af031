-- One row per span that find_expired.sql found.
select * from spans where rowid in (select id from expired_spans)
