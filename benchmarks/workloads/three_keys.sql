SELECT a.dep_delay, b.arr_delay, c.distance, w.temp, w.wind_speed
FROM flights a
JOIN flights b ON b.tailnum = a.tailnum
JOIN flights c ON c.flight = b.flight
JOIN weather w ON w.month = c.month AND w.day = c.day
