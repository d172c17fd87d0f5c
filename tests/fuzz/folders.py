"""The tables as a folder of files, in types that the files give back as they were."""

import shutil

# The types that Parquet gives back as they were. CSV needs their text to tell them apart.
IN_PARQUET = {
    *("TINYINT", "INTEGER", "UINTEGER", "BIGINT", "UBIGINT", "FLOAT", "DOUBLE", "BOOLEAN"),
    *("DECIMAL(4, 3)", "DECIMAL(9, 2)", "DECIMAL(38, 10)", "VARCHAR", "BLOB", "UUID", "TIME"),
    *("DATE", "TIMESTAMP", "TIMESTAMP_NS", "TIMESTAMPTZ", "INTEGER[]"),
    *("STRUCT(n INTEGER, w VARCHAR)", "STRUCT(n DOUBLE, days DATE[])"),
}
IN_CSV = {"INTEGER", "DOUBLE", "TINYINT", "DATE", "TIMESTAMP", "VARCHAR"}
TYPES = {"folder of Parquet": IN_PARQUET, "folder of CSV": IN_CSV}
_ENDINGS = {"folder of Parquet": ["parquet"], "folder of CSV": ["csv", "csv", "csv.gz", "tsv"]}


class Folder:
    """Each table is one file, or a subfolder with a file for its even and one for its odd ids."""

    def __init__(self, rng, storage, path, tables):
        self.path = path
        self._layouts = {
            t.name: (rng.choice(_ENDINGS[storage]), rng.random() < 0.4) for t in tables
        }

    def drop_nans(self, run):
        """In a CSV file, nan is one more word for a gap."""
        for name, (ending, _) in self._layouts.items():
            columns = [] if ending == "parquet" else run(f"DESCRIBE {name}").fetchall()
            for column in (column for column, kind, *_ in columns if kind == "DOUBLE"):
                run(f"UPDATE {name} SET {column} = NULL WHERE isnan({column})")

    def write(self, run):
        shutil.rmtree(self.path, ignore_errors=True)
        self.path.mkdir()
        for name, (ending, is_split) in self._layouts.items():
            files = {f"{name}.{ending}": "true"}
            if is_split:
                (self.path / name).mkdir()
                files = {f"{name}/part{i}.{ending}": f"id % 2 = {i}" for i in range(2)}
            form = {"parquet": "FORMAT parquet", "tsv": "DELIMITER '\t'"}.get(ending, "HEADER")
            for file, rows in files.items():
                run(f"COPY (FROM {name} WHERE {rows}) TO '{self.path / file}' ({form})")
