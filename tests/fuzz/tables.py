"""Three small tables with the same columns, in random types.

`id` is equal only in identical rows. k0, k1 and k2 are keys, x is a plain number, y a feature of
any type, s a word and l a label of any type.
"""

from dataclasses import dataclass

COLUMNS = ("id", "k0", "k1", "k2", "x", "y", "s", "l")
NULL_SHARE = 0.05
MOST_ROWS = [8] * 19 + [50]  # few enough for brute force, or enough for the index to split a tree
WILD_TABLES, WILD_ROWS = 0.25, 25  # the share of databases with wild values, and their most rows
WILD_SHARE, WILD_EXPONENTS = 0.1, (2, 4, 6, 9, 12)  # of the values of x there, and their sizes

# Each type has SQL that turns a small whole number into a value.
KEYS = {
    "INTEGER": "{}",
    "BIGINT": "{}",
    "DOUBLE": "{}",
    "DECIMAL(9, 2)": "{}",
    "HUGEINT": "{}",
    "UBIGINT": "9007199254740992 + {}",
    "UHUGEINT": "'34028236692093846346337460743176821145{}'",
    "BIGNUM": "'100000000000000000000000000000000000000000{}'",
    "BOOLEAN": "{} > 0",
    "VARCHAR": "'{k}{}'",
    "VARCHAR COLLATE NOCASE": "'{k}{}'",
    "ENUM('k2', 'k0', 'k1')": "'k{}'",
    "BLOB": "'\\x00{k}{}'",
    "DATE": "'2020-01-1{}'",
    "TIMESTAMP": "'2020-01-1{}'",
    "TIMESTAMP_NS": "'2020-01-10 00:00:00.00000000{}'",
    "TIMESTAMPTZ": "'2020-01-1{} 00:00:00+09'",
    "TIME": "'0{}:30:00'",
    "INTERVAL": "'{} days'",
    "UUID": "'00000000-0000-0000-0000-00000000000{}'",
    "INTEGER[]": "[{}, NULL]",
    "STRUCT(n INTEGER, w VARCHAR)": "{{'n': {}, 'w': 'w'}}",
}
MIXED_KEYS = [
    ["INTEGER", "BIGINT"],
    ["INTEGER", "DOUBLE", "DECIMAL(9, 2)", "HUGEINT"],
    ["VARCHAR", "VARCHAR COLLATE NOCASE"],
    ["VARCHAR", "ENUM('k2', 'k0', 'k1')"],
    ["DATE", "TIMESTAMP"],
    ["DATE", "TIMESTAMPTZ"],
]
FEATURES = {
    "TINYINT": "{} - 50",
    "UINTEGER": "4294967000 + {}",
    "BIGINT": "-9223372036854775000 + {}",
    "UBIGINT": "'184467440737095515{:02}'",
    "HUGEINT": "'-1000000000000000000000000000000{:02}'",
    "UHUGEINT": "'3402823669209384634633746074317682113{:02}'",
    "BIGNUM": "'100000000000000000000000000000000000000000{:02}'",
    "DECIMAL(4, 3)": "'0.{:03}'",
    "DECIMAL(38, 10)": "'12345678901234567890123.{:02}'",
    "FLOAT": "'{}.1'",
    "DOUBLE": "'{}e100'",
    "BOOLEAN": "{} % 2 = 0",
    "DATE": "DATE '1969-12-01' + {}",
    "TIMESTAMP": "'2024-03-10 02:30:00.0000{:02}'",
    "TIMESTAMP_S": "TIMESTAMP '2024-03-09' + to_hours({})",
    "TIMESTAMP_MS": "'1900-01-01 00:00:00.{:03}'",
    "TIMESTAMP_NS": "'2024-03-10 00:00:00.0000000{:02}'",
    "TIMESTAMPTZ": "to_timestamp(1710000000 + 3600 * {})",  # across a change of the clocks
    "DOUBLE[2]": "[{0}, {0} % 7]",
    "FLOAT[3]": "[{0} * 0.5, 1, nullif({0} % 9, 0)]",
    "BIGINT[2]": "[9000000000000000000 + {0}, {0} % 3]",
}
LABELS = {
    "VARCHAR": "'it''s <b>' || chr(27) || '[2J{}'",
    "BLOB": "'\\xFF\\x00{}'",
    "UUID": "'ffffffff-0000-0000-0000-0000000000{:02}'",
    "BIT": "'0{:b}'",
    "TIME": "'23:59:59.{:02}'",
    "TIMETZ": "'12:00:00.{:02}+05:30'",
    "INTERVAL": "'{} months 1 day'",
    "ENUM('low', 'high')": "if({} % 2 = 0, 'low', 'high')",
    "JSON": "'{{\"n\": {}}}'",
    "INTEGER[]": "[{}, NULL]",
    "VARCHAR[2]": "['a', '{}']",
    "UHUGEINT[]": "['3402823669209384634633746074317682113{:02}']",
    "STRUCT(n DOUBLE, days DATE[])": "{{'n': {}, 'days': [DATE '2020-02-29']}}",
    "STRUCT(flags BIT, big BIGNUM)": "{{'flags': '0{0:b}', 'big': '{0}'}}",
    "STRUCT(seen TIMESTAMPTZ)[]": "[{{'seen': to_timestamp({})}}]",
    "MAP(VARCHAR, DECIMAL(20, 3))": "MAP {{'m': {}}}",
    "UNION(n INTEGER, w VARCHAR)": "union_value(n := {})",
}


@dataclass(frozen=True)
class Table:
    name: str
    types: dict[str, str]
    rows: list[str]  # SQL

    def create(self, path, rows=slice(None)):
        columns = ", ".join(f"{name} {kind}" for name, kind in self.types.items())
        kind = "TEMP TABLE" if path.startswith("temp.") else "TABLE"
        return f"CREATE {kind} {path} ({columns}); {self.insert(path, rows)}"

    def insert(self, path, rows):
        return f"INSERT INTO {path} VALUES {', '.join(self.rows[rows])}"


def make_tables(rng, allowed=None):
    """With `allowed`, of those types alone."""

    def among(kinds):
        return [kind for kind in kinds if allowed is None or kind in allowed]

    mixed = [kinds for kinds in MIXED_KEYS if among(kinds) == kinds] or [["INTEGER"]]
    keys = rng.choice([["INTEGER"], rng.choice(mixed), [rng.choice(among(KEYS))]])
    feature, label = rng.choice(among(FEATURES)), rng.choice(among(LABELS))
    is_wild = rng.random() < WILD_TABLES
    tables, most_rows = [], WILD_ROWS if is_wild else rng.choice(MOST_ROWS)
    for t in range(3):
        number = rng.choice(among(["DOUBLE", "DOUBLE", "INTEGER", "DECIMAL(9, 2)", "FLOAT"]))
        kinds = ["INTEGER", *rng.choices(keys, k=3), "DOUBLE" if is_wild else number]
        types = dict(zip(COLUMNS, [*kinds, feature, "VARCHAR", label], strict=True))
        rows = []
        for row in range(rng.randint(2, most_rows)):
            rows += [_row(rng, row, types, is_wild)] * rng.choice([1, 1, 1, 2])
        tables.append(Table(f"t{t}", types, rows))
    return tables


def _row(rng, row, types, is_wild):
    keys = [
        KEYS[types[key]].format(int(3 * rng.random() ** 2), k=rng.choice("kkK"))
        for key in ("k0", "k1", "k2")
    ]
    number = round(rng.gauss(0, rng.choice([4] * 9 + [400])), rng.choice([0, 2]))
    if is_wild and rng.random() < WILD_SHARE:
        number = f"{rng.uniform(-9, 9):.2f}e{rng.choice(WILD_EXPONENTS)}"
    if types["x"] == "DOUBLE" and rng.random() < NULL_SHARE:
        number = rng.choice(["'NaN'::DOUBLE", "'-inf'::DOUBLE"])
    values = [
        *keys,
        str(number),
        FEATURES[types["y"]].format(rng.randrange(100)),
        f"'{rng.choice('sssS')}{rng.randrange(3)}'",
        LABELS[types["l"]].format(rng.randrange(100)),
    ]
    values = ["NULL" if rng.random() < NULL_SHARE else value for value in values]
    return f"({row}, {', '.join(values)})"
