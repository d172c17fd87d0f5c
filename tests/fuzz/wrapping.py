"""Put a SELECT behind a name, and tell whether the planner saw through it."""

import re

_NO_JOIN = re.compile("GROUP BY|DISTINCT|UNION|LIMIT|QUALIFY|integer_division")
LAYERS = [  # each gives the rows and columns of {rows}
    "SELECT * FROM {rows}",
    "FROM {rows} AS w",
    "SELECT w.* FROM {rows} w WHERE true ORDER BY 1",
    "WITH t2 AS (FROM {rows}), final AS (SELECT * FROM t2) FROM final",
    "SELECT * REPLACE ({first} AS {first}) FROM {rows} W",
    "SELECT * EXCLUDE (extra) FROM (SELECT *, 1 AS extra FROM {rows}) AS t0",
    "SELECT renamed AS {first}, * EXCLUDE (renamed) FROM {rows} AS w(renamed)",
]


class Names:
    """The views and CTEs of one query. A view's name is unique in its database."""

    def __init__(self, rng, database):
        self.rng, self.database, self.ctes = rng, database, []

    def behind(self, select, first):
        """SQL that can follow FROM. `first` is the name of the first column."""
        rows = self._named(select)
        for _ in range(self.rng.choice([0, 0, 1, 2])):
            rows = self._named(self.rng.choice(LAYERS).format(rows=rows, first=first))
        return rows

    @property
    def with_clause(self):
        return f"WITH {', '.join(self.ctes)} " if self.ctes else ""

    def _named(self, select):
        kind = self.rng.choice(["subquery", "cte", "view"])
        if kind == "view":
            return self.database.view_of(self.rng, self._alone(select))
        if kind == "cte":
            self.ctes.append(f"step{len(self.ctes)} AS ({select}\n)")
            return f"step{len(self.ctes) - 1}"
        return f"({select}\n)"

    def _alone(self, select):
        reads_cte = re.search(r"\b(cte|step\d+)\b", select)
        return f"{self.with_clause}FROM ({select}\n)" if reads_cte else f"{select}\n"


def check_merged(join):
    """Every relation of the plan is a stored table, or has a reason that the docs give."""
    for item in join._prepared.query.items:
        is_table = re.fullmatch(r"t\d", item.name.lower()) and item.table
        assert item.relation is None or is_table or _NO_JOIN.search(item.reason), item
