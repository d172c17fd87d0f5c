"""Ties the SQL side to the arrays and the index, and shows the solvers one oracle.

A `shard` is the whole join on one machine, or one worker's part of it. `prepared` puts the shards
together. `objectives` names what runs on it: `center` or `means`.
"""
