-- One row per table or view in the file.
select table_name from duckdb_tables() where not temporary
union all
select view_name from duckdb_views() where not temporary and not internal
