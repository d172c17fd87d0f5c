"""A fitted clustering: predicting, describing, verifying and storing it."""
