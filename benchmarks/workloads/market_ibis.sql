-- `market` as Ibis 12 writes it, from a join of two joins.
SELECT
  "t12"."c_acctbal",
  "t12"."o_totalprice",
  "t12"."s_acctbal",
  "t12"."ps_supplycost",
  "t12"."ps_availqty"
FROM (
  SELECT
    "t7"."n_nationkey",
    "t6"."c_acctbal",
    "t5"."o_totalprice",
    "t11"."s_nationkey",
    "t11"."s_acctbal",
    "t11"."ps_supplycost",
    "t11"."ps_availqty"
  FROM "orders" AS "t5"
  INNER JOIN "customer" AS "t6"
    ON "t5"."o_custkey" = "t6"."c_custkey"
  INNER JOIN "nation" AS "t7"
    ON "t6"."c_nationkey" = "t7"."n_nationkey"
  INNER JOIN (
    SELECT
      "t8"."s_nationkey",
      "t8"."s_acctbal",
      "t9"."ps_supplycost",
      "t9"."ps_availqty"
    FROM "supplier" AS "t8"
    INNER JOIN "partsupp" AS "t9"
      ON "t8"."s_suppkey" = "t9"."ps_suppkey"
  ) AS "t11"
    ON "t7"."n_nationkey" = "t11"."s_nationkey"
) AS "t12"
