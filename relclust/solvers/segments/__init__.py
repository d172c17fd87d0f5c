"""Make the figures of a table's rows comparable: transform them, and weigh them."""
