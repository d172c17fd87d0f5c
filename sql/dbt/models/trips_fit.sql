-- The summary of the fit. The model itself lasts until the end of this run of dbt.
FROM relclust_fit('trips', $$
    SELECT f.dep_delay, f.distance, w.temp, w.wind_speed
    FROM flights f
    JOIN weather w ON w.origin = f.origin AND w.month = f.month AND w.day = f.day
$$, k := 5, z := 10, outliers_from := 'w', seed := 0)
