-- Creates the list of the archive's rows that are left out, since another copy of them counts.
create temp table if not exists archived_repeats (filename varchar, file_row_number bigint)
