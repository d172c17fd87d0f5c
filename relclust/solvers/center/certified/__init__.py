"""method="auto": a local search for the radius and an LP for its proof, on shared witnesses."""
