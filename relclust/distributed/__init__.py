"""Where the shards of a join live: in this process, or on the workers of a Dask cluster."""
