-- Find the customers whose orders lie farthest from the rest.
--   python -m datasets.tpch tpch.duckdb --scale 0.1
--   relclust sql tpch.duckdb sql/tpch.sql

-- A join can be counted and sampled without running it.
SELECT relclust_count($$
    SELECT o_totalprice, ps_supplycost
    FROM orders, customer, supplier, partsupp
    WHERE o_custkey = c_custkey AND c_nationkey = s_nationkey AND ps_suppkey = s_suppkey
$$) AS orders_times_local_offers;

-- Fit: four centers, and up to five customers removed with all their orders.
SELECT count, radius, lower_bound, outliers_used, results_removed
FROM relclust_fit('sales', $$
    SELECT c_acctbal, o_totalprice, l_quantity, c_mktsegment
    FROM customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey
$$, k := 4, z := 5, outliers_from := 'customer', described := true);

-- Inspect.
FROM relclust.sales.centers;
FROM relclust.sales.clusters;
SELECT c_custkey, c_name, c_acctbal, results_removed FROM relclust.sales.removed_customer;
FROM relclust.sales.reasons;

-- Label the join's results, and new rows.
SELECT cluster_id, count(*) AS results, mode(c_mktsegment) AS segment
FROM relclust.sales.assignments
WHERE NOT is_outlier
GROUP BY ALL
ORDER BY cluster_id;

CREATE OR REPLACE TEMP TABLE offers AS
FROM (VALUES (500, 90000, 12), (9000, 4000000, 40)) v(c_acctbal, o_totalprice, l_quantity);
FROM relclust_predict('sales', 'offers');

-- A cleaned view without the removed rows. The table itself stays as it is.
CREATE OR REPLACE TEMP VIEW clean_customer AS
FROM customer ANTI JOIN relclust.sales.removed_customer USING (c_custkey);

SELECT count(*) AS kept_results
FROM clean_customer JOIN orders ON o_custkey = c_custkey JOIN lineitem ON l_orderkey = o_orderkey;
