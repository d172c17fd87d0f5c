flights:
  target: dev
  outputs:
    dev:
      type: duckdb
      path: nyc.duckdb
      module_paths: [plugins]
      plugins:
        - module: relclust_functions
