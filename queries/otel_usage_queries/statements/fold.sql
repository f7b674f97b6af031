-- Moves the staged rows into the database. Time order keeps windows cheap. Within half a minute a
-- trace's spans stay together, so that what they share is stored once.
insert into resources select * from staged_resources;
insert into problems select * from staged_problems;
delete from spans where rowid in (select id from restaged);
insert into spans
select * from staged_spans
order by epoch_ms(started_at) // 30000, resource_id, agent_id, trace_id, started_at;
update otel_usage_store set folded_at = now();
