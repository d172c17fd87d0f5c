"""A small shop in which nothing is wrong until a test makes it so."""

import numpy as np
import pyarrow as pa

CITIES = ["New York", "Chicago", "Houston", "Phoenix", "San Diego", "Portland"]


def load(con, seed=0, orders=1500):
    """Customers, their orders of 100 days, and the items of those. No key is declared."""
    rng = np.random.default_rng(seed)
    postcode, of = (
        rng.integers(0, 30, 300),
        np.repeat(np.arange(orders), rng.integers(1, 5, orders)),
    )
    items = {"order_id": of + 1000, "price": rng.uniform(2, 40, len(of)).round(2)}
    items["quantity"] = rng.integers(1, 6, len(of))
    weight = np.bincount(of, items["quantity"]) * rng.lognormal(0, 0.05, orders)
    placed = np.datetime64("2026-01-01") + np.arange(orders) * 100 // orders
    tables = {
        "customers": {
            "customer_id": np.arange(300) + 1,
            "postcode": [f"P{7 * n + 100}" for n in postcode],
            "city": [CITIES[n % 6] for n in postcode],
            "height": [f"{cm:.0f}" for cm in rng.normal(172, 9, 300)],
        },
        "orders": {
            "order_id": np.arange(orders) + 1000,
            "customer_id": rng.integers(1, 301, orders),
            "placed": placed,
            "shipped": placed + rng.integers(0, 9, orders),
            "channel": rng.choice(["web", "phone", "store"], orders),
            "weight": weight.round(2),
            "total": np.bincount(of, items["price"] * items["quantity"]).round(2),
        },
        "items": {"item_id": np.arange(len(of)) + 1, **items},
    }
    for name, columns in tables.items():
        con.register("given", pa.table(columns))
        con.execute(f"CREATE TABLE {name} AS FROM given")
    con.unregister("given")
    return con


FAULTS = """
    UPDATE customers SET city = city[:2] || city[4] || city[3] || city[5:] WHERE customer_id = 11;
    UPDATE customers SET height = '172 cm' WHERE customer_id = 12;
    UPDATE customers SET city = if(city = 'Chicago', 'Phoenix', 'Chicago') WHERE customer_id = 13;
    UPDATE customers SET city = NULL WHERE customer_id = 14;
    UPDATE orders SET customer_id = 9999 WHERE order_id = 1001;
    UPDATE orders SET shipped = placed - 20 WHERE order_id = 1700;
    UPDATE orders SET total = total + 3 WHERE order_id = 1003;
    UPDATE orders SET weight = -999 WHERE order_id IN (1004, 1005, 1006);
    UPDATE items SET price = 25000 WHERE item_id = 300;
    INSERT INTO customers FROM customers WHERE customer_id = 15"""


def cells(found):
    return {(f["table"], f["row"], f["column"], f["kind"]) for f in found.findings.to_pylist()}
