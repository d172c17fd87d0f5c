models:
  - name: hourly_weather
    data_tests:
      - sound_rows:
          name: tonights_weather
          arguments:
            baseline: weather.json
            accept: ref('reviewed')
            columns: [temp, dewp, humid, wind_speed]
            rows: "month = {{ var('month', 12) }}"
