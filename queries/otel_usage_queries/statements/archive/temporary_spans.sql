-- One row if `spans` is hidden behind a temporary one: whether that is a view or a table.
select 'view' from duckdb_views() where temporary and view_name = 'spans'
union all
select 'table' from duckdb_tables() where temporary and table_name = 'spans'
