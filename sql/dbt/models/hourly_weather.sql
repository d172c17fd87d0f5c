-- relclust reads a table or a view, and so no ephemeral model.
{{ config(materialized=var('kind', 'view')) }}
SELECT origin, time_hour, month, temp, dewp, humid, wind_speed FROM weather
