CREATE TABLE shows (id int PRIMARY KEY, seats int NOT NULL);
CREATE TABLE accounts (id serial PRIMARY KEY, email text NOT NULL);
CREATE TABLE members (id serial PRIMARY KEY, email text NOT NULL UNIQUE);
INSERT INTO shows VALUES (1, 100), (2, 100);
