"""The joins and filters of the TPC-H queries with only inner joins and no correlated subquery.

The numbers are those of the Transaction Processing Performance Council's specification.
"""

_ITEMS = "SELECT l_quantity, l_extendedprice * (1 - l_discount) AS revenue FROM lineitem"
_ORDERED = "l_orderkey = o_orderkey AND o_custkey = c_custkey"


def _within(column, start, span):
    return f"{column} >= DATE '{start}' AND {column} < DATE '{start}' + INTERVAL {span}"


def _offer(brand, size, quantity, largest):
    return f"""(p_partkey = l_partkey AND p_brand = 'Brand#{brand}' AND p_container LIKE '{size} %'
        AND l_quantity BETWEEN {quantity} AND {quantity} + 10 AND p_size BETWEEN 1 AND {largest}
        AND l_shipmode IN ('AIR', 'AIR REG') AND l_shipinstruct = 'DELIVER IN PERSON')"""


QUERIES = {
    1: f"{_ITEMS} WHERE l_shipdate <= DATE '1998-12-01' - INTERVAL 90 DAY",
    3: f"""{_ITEMS}, orders, customer WHERE {_ORDERED} AND c_mktsegment = 'BUILDING'
        AND o_orderdate < DATE '1995-03-15' AND l_shipdate > DATE '1995-03-15'""",
    5: f"""{_ITEMS}, orders, customer, supplier, nation, region WHERE {_ORDERED}
        AND l_suppkey = s_suppkey AND c_nationkey = s_nationkey AND s_nationkey = n_nationkey
        AND n_regionkey = r_regionkey AND r_name = 'ASIA'
        AND {_within("o_orderdate", "1994-01-01", "1 YEAR")}""",
    6: f"""{_ITEMS} WHERE {_within("l_shipdate", "1994-01-01", "1 YEAR")}
        AND l_discount BETWEEN 0.06 - 0.01 AND 0.06 + 0.01 AND l_quantity < 24""",
    7: f"""{_ITEMS}, orders, customer, supplier, nation n1, nation n2 WHERE {_ORDERED}
        AND s_suppkey = l_suppkey AND s_nationkey = n1.n_nationkey AND c_nationkey = n2.n_nationkey
        AND ((n1.n_name = 'FRANCE' AND n2.n_name = 'GERMANY')
          OR (n1.n_name = 'GERMANY' AND n2.n_name = 'FRANCE'))
        AND l_shipdate BETWEEN DATE '1995-01-01' AND DATE '1996-12-31'""",
    8: f"""{_ITEMS}, orders, customer, part, supplier, nation n1, nation n2, region
        WHERE {_ORDERED} AND p_partkey = l_partkey AND s_suppkey = l_suppkey
        AND c_nationkey = n1.n_nationkey AND n1.n_regionkey = r_regionkey AND r_name = 'AMERICA'
        AND s_nationkey = n2.n_nationkey AND p_type = 'ECONOMY ANODIZED STEEL'
        AND o_orderdate BETWEEN DATE '1995-01-01' AND DATE '1996-12-31'""",
    9: """SELECT o_orderdate, l_extendedprice - ps_supplycost * l_quantity AS profit
        FROM part, supplier, lineitem, partsupp, orders, nation
        WHERE s_suppkey = l_suppkey AND ps_suppkey = l_suppkey AND ps_partkey = l_partkey
        AND p_partkey = l_partkey AND o_orderkey = l_orderkey AND s_nationkey = n_nationkey
        AND p_name LIKE '%green%'""",
    10: f"""{_ITEMS}, orders, customer, nation WHERE {_ORDERED} AND c_nationkey = n_nationkey
        AND l_returnflag = 'R' AND {_within("o_orderdate", "1993-10-01", "3 MONTH")}""",
    11: """SELECT ps_supplycost, ps_availqty FROM partsupp, supplier, nation
        WHERE ps_suppkey = s_suppkey AND s_nationkey = n_nationkey AND n_name = 'GERMANY'""",
    12: f"""{_ITEMS}, orders WHERE o_orderkey = l_orderkey AND l_shipmode IN ('MAIL', 'SHIP')
        AND l_commitdate < l_receiptdate AND l_shipdate < l_commitdate
        AND {_within("l_receiptdate", "1994-01-01", "1 YEAR")}""",
    14: f"""{_ITEMS}, part WHERE l_partkey = p_partkey
        AND {_within("l_shipdate", "1995-09-01", "1 MONTH")}""",
    15: f"""WITH revenue AS (SELECT l_suppkey AS supplier_no, sum(l_extendedprice) AS total
        FROM lineitem WHERE {_within("l_shipdate", "1996-01-01", "3 MONTH")} GROUP BY 1)
        SELECT s_acctbal, total FROM supplier, revenue
        WHERE s_suppkey = supplier_no AND total = (SELECT max(total) FROM revenue)""",
    16: """SELECT p_size, ps_availqty FROM partsupp, part WHERE p_partkey = ps_partkey
        AND p_brand <> 'Brand#45' AND p_type NOT LIKE 'MEDIUM POLISHED%'
        AND p_size IN (49, 14, 23, 45, 19, 3, 36, 9) AND ps_suppkey NOT IN
        (SELECT s_suppkey FROM supplier WHERE s_comment LIKE '%Customer%Complaints%')""",
    18: f"""{_ITEMS}, orders, customer WHERE {_ORDERED} AND o_orderkey IN
        (SELECT l_orderkey FROM lineitem GROUP BY l_orderkey HAVING sum(l_quantity) > 300)""",
    19: f"""{_ITEMS}, part WHERE {_offer(12, "SM", 1, 5)} OR {_offer(23, "MED", 10, 10)}
        OR {_offer(34, "LG", 20, 15)}""",
}
