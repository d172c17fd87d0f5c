"""Search for a proof that the optimal radius is above some bound."""
