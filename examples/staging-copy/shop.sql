-- A small production database for job.yaml, in PostgreSQL.
CREATE TABLE customers (
  id serial PRIMARY KEY,
  email varchar(80) NOT NULL UNIQUE CHECK (email LIKE '%@%'),
  name text NOT NULL,
  password text NOT NULL
);
CREATE TABLE orders (
  id serial PRIMARY KEY,
  customer_id bigint NOT NULL REFERENCES customers,
  total numeric(10,2) CHECK (total >= 0)
);
CREATE TABLE newsletter (email text PRIMARY KEY REFERENCES customers (email));

INSERT INTO customers (email, name, password) VALUES
  ('ann.archer@example.com', 'Ann Archer', 'hunter2'), ('bob.baker@example.com', 'Bob Baker', 'swordfish');
INSERT INTO orders (customer_id, total) VALUES (1, 10), (1, 20.50), (2, 5);
INSERT INTO newsletter VALUES ('bob.baker@example.com');
