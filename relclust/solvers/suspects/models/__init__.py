"""The statistical models that the steps of evidence are made of. All are plain data."""
