-- 28 bits from the first `ID_CHARACTERS` of `id`. Unlike `hash`, MD5 is the same in every DuckDB.
(md5_number(left(id, ID_CHARACTERS)) & 268435455)::integer
