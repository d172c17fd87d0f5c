"""Passes over a join whose tables are arrays. They need NumPy alone."""
