-- One row per call that has the given id: ours (or its start), the provider's, the response's, or
-- its span's.
select *
from calls
where starts_with(request_id, lower($id)) or $id in (provider_request_id, response_id, span_id)
