CREATE TABLE drizzle_things (id serial PRIMARY KEY, label text, at datetime(3), big bigint, price decimal(30, 4), doc json);
