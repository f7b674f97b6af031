-- One row per span, of any instrumentation, that started in the window and passes the filters.
-- The columns of format 2 come last, so that the others keep their places.
select
    * exclude (
        is_wanted, is_shown, routing_decision, request_analysis, response_analysis, seen_by,
        proxy_request_id, seen_as
    ),
    routing_decision, request_analysis, response_analysis, seen_by, proxy_request_id, seen_as
from scoped
where is_shown
