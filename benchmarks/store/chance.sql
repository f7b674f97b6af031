-- Seeded chance for traffic.sql: the same `item` and `salt` always give the same value.
create temp macro draw(item, salt) as hash(item * 64 + salt) / 18446744073709551616e0 * 0.999999;

-- From 0 up to `n`, with the chance of each about in inverse proportion to its rank.
create temp macro skewed(item, salt, n) as floor(pow(n + 1, draw(item, salt)))::integer - 1;

create temp macro hex_id(item, salt) as md5((item * 64 + salt)::varchar);

create temp macro text_id(item, salt, size) as
replace(replace(base64(unhex(sha256((item * 64 + salt)::varchar))), '+', 'a'), '/', 'B')[:size];

create temp macro crockford(number, size) as array_to_string(
    [
        '0123456789ABCDEFGHJKMNPQRSTVWXYZ'[(number >> (5 * place) & 31) + 1]
        for place in range(size - 1, -1, -1)
    ],
    ''
);

create temp macro ulid(time_ms, item) as
crockford(time_ms, 10)
|| crockford((hash(item * 64 + 62) >> 24)::bigint, 8)
|| crockford((hash(item * 64 + 63) >> 24)::bigint, 8);

create temp macro tool_named(number) as
['search', 'read', 'list', 'get', 'create', 'update'][number % 6 + 1] || '_'
|| ['docs', 'file', 'orders', 'issue', 'page', 'user', 'table', 'event', 'invoice', 'mail'][
    number // 6 + 1
];
