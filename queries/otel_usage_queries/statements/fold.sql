-- Moves the staged rows into the database. Time order keeps windows cheap.
insert into resources select * from staged_resources;
insert into problems select * from staged_problems;
delete from spans where rowid in (select id from restaged);
insert into spans select * from staged_spans order by started_at;
update otel_usage_store set folded_at = now();
