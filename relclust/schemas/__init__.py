"""The keys and joins of a source. Start at `finding.find_schema`, which gives a `Description`."""
