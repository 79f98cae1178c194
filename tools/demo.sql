create type order_status as enum ('placed', 'paid', 'shipped');

create table customers (
  id bigint generated always as identity primary key,
  name text not null,
  email text not null unique,
  preferences jsonb
);

create table products (
  sku text primary key,
  price numeric(8, 2) not null,
  stock int not null,
  tags text[] not null
);

create table orders (
  id bigint generated always as identity primary key,
  customer_id bigint not null references customers,
  status order_status not null default 'placed',
  placed_at timestamptz not null default clock_timestamp()
);
create index on orders (customer_id);

create table order_lines (
  order_id bigint references orders on delete cascade,
  line int,
  sku text not null references products,
  quantity int not null,
  primary key (order_id, line)
);

insert into customers (name, email, preferences)
select 'Customer ' || n, 'customer' || n || '@example.org', jsonb_build_object('newsletter', n % 3 = 0)
from generate_series(1, 2000) n;

insert into products
select 'SKU-' || n, 1 + n * 0.37, 1000, array['shelf ' || n % 12] from generate_series(1, 200) n;

insert into orders (customer_id) select 1 + n % 2000 from generate_series(1, 10000) n;

insert into order_lines
select id, line, 'SKU-' || 1 + id * line % 200, line from orders, generate_series(1, 3) line;

-- One moment in the life of the shop: an order comes in, one ships, one is cancelled.
create procedure trade() language plpgsql as $$
declare
  item text := 'SKU-' || 1 + floor(random() * 200);
  shipped bigint := 1 + floor(random() * 10000);
  cancelled bigint := 1 + floor(random() * 10000);
  placed bigint;
begin
  insert into orders (customer_id) values (1 + floor(random() * 2000)) returning id into placed;
  insert into order_lines values (placed, 1, item, 1);
  update products set stock = stock - 1 where sku = item;
  update orders set status = 'shipped' where id = shipped;
  delete from orders where id = cancelled;
end $$;
