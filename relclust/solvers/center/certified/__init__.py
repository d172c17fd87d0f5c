"""method="auto": k centers and z outliers, with a proof of how near they are to the optimum.

Read `search.certified` first: it shows what runs when. The rest lies in four rooms.

- `starting` finds first centers, also among many outliers.
- `finding` finds better centers. `radius_search.py` drives it.
- `proving` searches for a lower bound. `bound_search.py` drives it.
- `checking` checks a `Proof`, and depends on none of the others.

The search never lists a large join. It works on a few hundred results: *witnesses*, far results
that the centers must cover, and *candidates* for centers. `docs/methods.md` has a table of what
each mechanism buys.
"""
