-- One row per activity record that passes the filters. Here a cancelled call is an error.
select *
from activity
where ($id::varchar is null or id = $id::varchar)
    and ($type::varchar is null or type = $type::varchar)
    and ($status::varchar is null or status = $status::varchar)
