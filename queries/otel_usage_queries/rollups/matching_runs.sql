-- One row per span that passes the filters on calls and tools, which keeps the whole of its run.
select run_id from run_spans where matches_call_filters
