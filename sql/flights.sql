-- The wrong records of the New York flights, and the rows that represent the rest.
--   relclust demo --save nyc.duckdb
--   relclust sql nyc.duckdb sql/flights.sql

-- Which records are wrong? Each comes with its reason, and its row as JSON.
SELECT source, row->>'origin' AS origin, row->>'time_hour' AS hour, reason
FROM relclust_suspects($$SELECT temp, dewp, humid, wind_speed FROM weather w$$, n := 5);

-- Fit: five centers, and up to ten rows of the weather table removed.
SELECT count, radius, lower_bound, outliers_used, results_removed
FROM relclust_fit('trips', $$
    SELECT f.dep_delay, f.distance, p.seats, w.temp, w.wind_speed, f.carrier
    FROM flights f
    JOIN planes p ON p.tailnum = f.tailnum
    JOIN weather w ON w.origin = f.origin AND w.month = f.month AND w.day = f.day
$$, k := 5, z := 10, outliers_from := 'w');

-- Inspect.
FROM relclust.trips.centers;

SELECT origin, month, day, hour, temp, wind_speed, results_removed
FROM relclust.trips.removed_w
ORDER BY wind_speed DESC;

-- Label. The view runs the plain join, so it costs what that does.
SELECT cluster_id, count(*) AS results, avg(dep_delay) AS delay, max(center_distance) AS radius
FROM relclust.trips.assignments
WHERE NOT is_outlier
GROUP BY ALL
ORDER BY cluster_id;

-- A cleaned view without the removed rows. The table itself stays as it is.
CREATE OR REPLACE TEMP VIEW clean_weather AS
FROM weather ANTI JOIN relclust.trips.removed_w USING (origin, time_hour);

SELECT count(*) AS kept_results
FROM flights f
JOIN planes p ON p.tailnum = f.tailnum
JOIN clean_weather w ON w.origin = f.origin AND w.month = f.month AND w.day = f.day
WHERE f.dep_delay IS NOT NULL AND w.temp IS NOT NULL AND w.wind_speed IS NOT NULL;
