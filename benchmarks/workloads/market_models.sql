-- `market` as a dbt project builds it: staging models, intermediate models and a mart, all views.
create schema staging;
create schema marts;

create view "market"."staging"."stg_orders" as (
with source as (
    select * from "market"."main"."orders"
),

renamed as (
    select
        o_orderkey as order_id,
        o_custkey as customer_id,
        o_orderstatus as status,
        o_totalprice as total_price,
        cast(o_orderdate as timestamp) as ordered_at
    from source
)

select * from renamed
);

create view "market"."staging"."stg_customers" as (
with source as (
    select * from "market"."main"."customer"
),

renamed as (
    select
        c_custkey as customer_id,
        c_nationkey as nation_id,
        lower(c_mktsegment) as segment,
        c_acctbal as account_balance
    from source
)

select * from renamed
);

create view "market"."staging"."stg_nations" as (
with source as (
    select * from "market"."main"."nation"
),

renamed as (
    select
        n_nationkey as nation_id,
        trim(n_name) as nation_name
    from source
)

select * from renamed
);

create view "market"."staging"."stg_suppliers" as (
with source as (
    select * from "market"."main"."supplier"
),

renamed as (
    select
        s_suppkey as supplier_id,
        s_nationkey as nation_id,
        s_name as supplier_name,
        s_acctbal as account_balance
    from source
)

select * from renamed
);

create view "market"."staging"."stg_offers" as (
with source as (
    select * from "market"."main"."partsupp"
),

renamed as (
    select
        ps_partkey as part_id,
        ps_suppkey as supplier_id,
        ps_availqty as quantity,
        ps_supplycost as unit_cost
    from source
)

select * from renamed
);

create view "market"."marts"."int_orders_by_nation" as (
with orders as (
    select * from "market"."staging"."stg_orders"
),

customers as (
    select * from "market"."staging"."stg_customers"
),

nations as (
    select * from "market"."staging"."stg_nations"
),

joined as (
    select
        orders.*,
        customers.segment,
        customers.account_balance as customer_balance,
        nations.nation_id,
        nations.nation_name
    from orders
    inner join customers on orders.customer_id = customers.customer_id
    inner join nations on customers.nation_id = nations.nation_id
)

select * from joined
);

create view "market"."marts"."int_offers_by_nation" as (
with offers as (
    select * from "market"."staging"."stg_offers"
),

suppliers as (
    select * from "market"."staging"."stg_suppliers"
),

joined as (
    select
        offers.*,
        offers.quantity * offers.unit_cost as stock_value,
        suppliers.nation_id,
        suppliers.account_balance as supplier_balance
    from offers
    inner join suppliers using (supplier_id)
)

select * from joined
);

create view "market"."marts"."fct_market" as (
with demand as (
    select * from "market"."marts"."int_orders_by_nation"
),

supply as (
    select * from "market"."marts"."int_offers_by_nation"
),

final as (
    select
        demand.*,
        supply.* exclude (nation_id)
    from demand
    inner join supply on demand.nation_id = supply.nation_id
)

select * from final
);
