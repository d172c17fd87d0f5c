SELECT customer_balance, total_price, supplier_balance, unit_cost, quantity
FROM marts.fct_market
