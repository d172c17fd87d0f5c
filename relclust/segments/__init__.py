"""Sum up, for each row of one table, what the rows that refer to it say of it."""
