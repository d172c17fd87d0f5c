"""Find centers with a smaller radius, by local search on a few witnesses."""
