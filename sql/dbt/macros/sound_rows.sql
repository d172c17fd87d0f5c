{#
  A generic test. It fails on each suspect row of a model, and on each shift from the baseline.
  It is an error if nothing could be judged. The failures are stored, with an `id` to accept.

  baseline   a file that `relclust suspects --save` wrote (default: the rows judge each other)
  accept     a seed or a table of reviewed findings, as ref('name'), or the path of a CSV file
  columns    what is judged (default: every number and time)
  rows       a condition for the rows to judge
#}
{% test sound_rows(model, baseline=none, accept=none, columns=none, categories=none, rows=none, threshold=none) %}
    {{ config(store_failures=true) }}
    {% set query %}
        SELECT {{ columns | join(', ') if columns else '*' }} FROM {{ model }}
        {% if rows %} WHERE {{ rows }} {% endif %}
    {% endset %}
    SELECT id, source, feature, value_text AS value, expected_text AS expected, score, reason, "row"
    FROM relclust_suspects(
        {{ relclust_text(query) }}
        {% if baseline %}, baseline := {{ relclust_text(baseline) }} {% endif %}
        {% if accept is string %}, accept := {{ relclust_text(accept) }}
        {% elif accept %}, accept := (SELECT list(id::VARCHAR) FROM {{ accept }}) {% endif %}
        {% if categories %}, categories := [
            {%- for name in categories %}{{ relclust_text(name) }}, {% endfor -%}
        ] {% endif %}
        {% if threshold %}, threshold := {{ threshold }} {% endif %}
    )
{% endtest %}

{% macro relclust_text(text) -%}
    '{{ text | string | replace("'", "''") }}'
{%- endmacro %}
