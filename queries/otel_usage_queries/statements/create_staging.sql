-- Empty twins of the tables, for rows read from the journal.
create or replace temp table staged_spans as select * from spans limit 0;
create or replace temp table staged_resources as select * from resources limit 0;
create or replace temp table staged_problems as select * from problems limit 0;
