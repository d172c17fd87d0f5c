# A dbt-duckdb project that finds the weather readings which spoil a clustering of the flights.
#   cd sql/dbt
#   relclust demo --save nyc.duckdb
#   dbt run
#   dbt test
name: flights
profile: flights
models:
  flights:
    +materialized: table
