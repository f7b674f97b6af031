-- One row per span, of any instrumentation, that started in the window and passes the filters.
select * exclude (is_wanted, is_shown) from scoped where is_shown
