# A dbt-duckdb project that finds the weather readings which spoil a clustering of the flights,
# and judges the latest readings by a baseline.
#   cd sql/dbt
#   relclust demo --save nyc.duckdb
#   relclust suspects nyc.duckdb 'SELECT temp, dewp, humid, wind_speed FROM weather WHERE month < 12' --save weather.json
#   dbt build
name: flights
profile: flights
models:
  flights:
    +materialized: table
seeds:
  flights:
    +column_types: {id: varchar, note: varchar}
flags:
  send_anonymous_usage_stats: false
