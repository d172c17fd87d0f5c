"""The user's connection: its catalogs, temporary tables, settings and open transaction."""

import itertools
import os
from pathlib import Path

import duckdb

from tests.fuzz import folders
from tests.fuzz.tables import make_tables

# These may change what the query means, so the plain join runs under them too.
MEANING = {
    "default_order": ["DESC"],
    "default_null_order": ["NULLS_FIRST", "NULLS_FIRST_ON_ASC_LAST_ON_DESC"],
    "default_collation": ["nocase", "noaccent.nocase", "de"],
    "TimeZone": ["Asia/Tokyo", "America/New_York"],
    "Calendar": ["japanese"],
    "integer_division": [True],
    "preserve_identifier_case": [False],
}
# These may not, so they are set after the plain join has run.
NEUTRAL = {
    "preserve_insertion_order": [False],
    "threads": [2, 3],
    "arrow_large_buffer_size": [True],
    "arrow_lossless_conversion": [True],
    "arrow_output_version": ["1.4"],
    "ieee_floating_point_ops": [False],
    "disabled_optimizers": ["join_order,build_side_probe_side", "statistics_propagation"],
    "prefer_range_joins": [True],
    "asof_loop_join_threshold": [0, 10**6],
    "perfect_ht_threshold": [0],
    "errors_as_json": [True],
    "python_enable_replacements": [False],
    "immediate_transaction_mode": [True],
    "enable_external_access": [False],
    "lock_configuration": [True],  # last, as nothing can be set after it
}
MEANING_SHARE, NEUTRAL_SHARE = 0.15, 0.1
STORAGE = {
    "memory": 8,
    "connection to a file": 1,
    "path of a file": 1,
    "folder of Parquet": 1.5,
    "folder of CSV": 0.5,
}
CHANGES = [  # to one table. Some keep its count and its sums, and all keep equal ids identical.
    "UPDATE {path} SET x = x + 1 WHERE id = 1",
    "UPDATE {path} SET s = 'other' WHERE id = 0",
    "UPDATE {path} SET id = 1 - id WHERE id < 2",
    "UPDATE {path} t SET x = (SELECT min(x) FROM {path} WHERE id = 1 - t.id) WHERE id < 2",
    "DELETE FROM {path} WHERE id = 0",
    "INSERT INTO {path} SELECT * REPLACE (-1 AS id) FROM {path} WHERE id = 1",
    "DELETE FROM {path} WHERE id = 0; "
    "INSERT INTO {path} SELECT * REPLACE (90 AS id) FROM {path} WHERE id = 1",
]


class Database:
    """`con` runs the plain join, and `source` is what relclust is given.

    Where that is a path, `con` holds the same tables in memory, so the file has no other reader.
    """

    def __init__(self, rng, folder, log):
        self.log = log
        self._storage = storage = rng.choices(list(STORAGE), list(STORAGE.values()))[0]
        log(f"-- source: {storage}")
        self._file = Path(folder) / "shop.duckdb"
        self.tables, self._folder = make_tables(rng, folders.TYPES.get(storage)), None
        if storage in folders.TYPES:
            self._folder = folders.Folder(rng, storage, Path(folder) / "tables", self.tables)
        self.is_path = storage == "path of a file" or bool(self._folder)
        in_file = storage == "connection to a file"
        self.con = duckdb.connect(self._file if in_file else ":memory:", config={"threads": 1})
        path = self._folder.path if self._folder else self._file
        self.source = path if self.is_path else self.con
        self.in_transaction = not self.is_path and rng.random() < 0.15
        self.settings, self._serial = {}, itertools.count()
        self.paths, self.views = {}, {}  # by table: its full name, and that of a view of it
        self._catalog = "shop" if in_file else "memory"

    def __str__(self):
        facts = [self._storage, *["in a transaction"] * self.in_transaction, *self.settings]
        return f"[{', '.join(facts)}]"

    def fill(self, rng):
        if self._folder:  # it has no schemas and no views
            for table in self.tables:
                self.run(table.create(table.name))
                self.paths[table.name] = table.name
                self.views[table.name] = f"(FROM {table.name} WHERE x IS DISTINCT FROM 1)"
            self._folder.drop_nans(self.run)
            return
        home = "main" if self.is_path else self._choose_home(rng)
        self.run("CREATE SCHEMA views")
        committed = slice(-1) if self.in_transaction else slice(None)
        for table in self.tables:
            is_temporary = not self.is_path and rng.random() < 0.12
            path = f"{'temp.main' if is_temporary else home}.{table.name}"
            self.run(table.create(path, committed))
            if not self.is_path and path != f"{self._catalog}.main.{table.name}":
                # A table of the same name with other rows, which the query must not read.
                self.run(table.create(f"{self._catalog}.main.{table.name}", slice(1)))
            if is_temporary:
                view, kind = f"v_{table.name}", "TEMP VIEW"
            else:
                view, kind = (
                    f"{'' if self.is_path else self._catalog + '.'}views.v_{table.name}",
                    "VIEW",
                )
            self.run(f"CREATE {kind} {view} AS FROM {path} WHERE x IS DISTINCT FROM 1")
            self.paths[table.name], self.views[table.name] = path, view
        if self.is_path:
            return
        if home != f"{self._catalog}.main":
            self.run(
                rng.choice([f"USE {home}", f"SET search_path = '{home},{self._catalog}.main'"])
            )
        self.run("CREATE TEMP MACRO half(v) AS v / 2; SET VARIABLE top = 4.5")
        self._set(rng, MEANING, MEANING_SHARE)
        if self.in_transaction:
            self.run("BEGIN")
            for table in self.tables:
                self.run(table.insert(self.paths[table.name], slice(-1, None)))
            self.run(f"UPDATE {self.paths['t0']} SET x = x + 1 WHERE id = 0")

    def view_of(self, rng, select):
        """Store a SELECT as a view, and give its name. For a folder it stays a subquery."""
        if self._folder:
            return f"({select})"
        name = f"view{next(self._serial)}"
        # A transaction can write to one database, beside the temporary one.
        is_barred = self.in_transaction and any("2nd db" in path for path in self.paths.values())
        if is_barred or (not self.is_path and rng.random() < 0.3):
            self.run(f"CREATE TEMP VIEW {name} AS {select}")
            return name
        name = f"{'' if self.is_path else self._catalog + '.'}views.{name}"
        self.run(f"CREATE VIEW {name} AS {select}")
        return name

    def set_neutral_settings(self, rng):
        if self.is_path:
            self._write_file()  # with the query's views
        else:
            self._set(rng, NEUTRAL, NEUTRAL_SHARE)

    def rewrite(self, rng):
        """Store the same rows in another order."""
        for path in self.paths.values():
            self.run(
                f"CREATE TEMP TABLE held AS FROM {path}; DELETE FROM {path}; "
                f"INSERT INTO {path} FROM held ORDER BY hash(id + {rng.randrange(1000)}); "
                "DROP TABLE held"
            )
        self._store()

    def change(self, rng):
        """Change the rows of one table, or of all."""
        change, paths = rng.choice(CHANGES), list(self.paths.values())
        for path in rng.choice([paths, [rng.choice(paths)]]):
            self.run(change.format(path=path))
        self._store()

    def delete(self, row):
        for path in self.paths.values():
            self.run(f"DELETE FROM {path} WHERE id = {row}")
        self._store()

    def outline(self):
        """All that relclust must leave as it found it."""
        return self.con.execute("""
            SELECT name, value FROM duckdb_settings()
            UNION ALL SELECT database_name, table_name FROM duckdb_tables()
            UNION ALL SELECT database_name, view_name FROM duckdb_views() WHERE NOT internal
            UNION ALL SELECT database_name, '' FROM duckdb_databases() ORDER BY ALL
        """).fetchall()

    def run(self, sql):
        self.log(sql + ";")
        return self.con.execute(sql)

    def _choose_home(self, rng):
        place = rng.choice(["main"] * 4 + ["schema", "catalog"])
        if place == "schema":
            self.run("CREATE SCHEMA side")
            return f"{self._catalog}.side"
        if place == "catalog":
            self.run("ATTACH ':memory:' AS \"2nd db\"")
            return '"2nd db".main'
        return f"{self._catalog}.main"

    def _set(self, rng, settings, share):
        for name, values in settings.items():
            if rng.random() < share:
                self.settings[name] = rng.choice(values)
                self.run(f"SET {name} = {self.settings[name]!r}")

    def _store(self):
        if self.is_path:
            self._write_file()
        elif not self.in_transaction:
            self.run("CHECKPOINT")

    def _write_file(self):
        if self._folder:
            self._folder.write(self.run)
            return
        fresh = self._file.with_name("fresh.duckdb")
        self.run(f"ATTACH '{fresh}' AS fresh; COPY FROM DATABASE memory TO fresh; DETACH fresh")
        os.replace(fresh, self._file)
