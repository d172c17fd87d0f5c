-- Run it together with the fit: dbt run --select +removed_weather
-- depends_on: {{ ref('trips_fit') }}
FROM relclust.trips.removed_w
