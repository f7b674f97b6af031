-- Format 2: what plugins add to a call, and who saw it.

alter table spans add column routing_decision varchar;
alter table spans add column request_analysis varchar;
alter table spans add column response_analysis varchar;
alter table spans add column seen_by varchar;
alter table spans add column proxy_request_id uuid;
-- What `record` was, on a span that another may have counted. `record` is NULL once one has.
alter table spans add column seen_as varchar;
