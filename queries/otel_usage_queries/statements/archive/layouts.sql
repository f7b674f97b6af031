-- One row per file of `$files`, with a digest of its columns. Older files have fewer.
select file_name, md5(string_agg(concat(name, ' ', type), ',' order by name, type))[:8] as layout
from parquet_schema($files)
group by file_name
