-- A data test. It fails on each blatantly wrong reading, and if no reading could be judged.
-- The flights of 2013 have a wind of 1048 mph, so there it fails.
SELECT source, "row", reason
FROM relclust_suspects($$SELECT temp, humid, wind_speed FROM weather$$, threshold := 8)
