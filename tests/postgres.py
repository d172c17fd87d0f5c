"""Start a Postgres server that listens only on a Unix socket in a folder of its own."""

import glob
import itertools
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

PASSWORD = "s3cr@t/wörd"
_numbers = itertools.count()


@dataclass(frozen=True)
class Database:
    folder: str
    name: str

    def url(self, password=PASSWORD, user="analyst"):
        return f"postgresql://{user}:{password}@/{self.name}?host={quote(self.folder, safe='')}"

    def connect(self):
        from adbc_driver_postgresql import dbapi

        return dbapi.connect(self.url(quote(PASSWORD, safe="")), autocommit=True)

    def run(self, script):
        with self.connect() as con:
            execute(con, script)

    def value(self, sql):
        with self.connect() as con, con.cursor() as cursor:
            cursor.execute(sql)
            return cursor.fetchone()[0]

    def new_database(self):
        name = f"db{next(_numbers)}"
        self.run(f"CREATE DATABASE {name}")
        return Database(self.folder, name)


def execute(con, script):
    with con.cursor() as cursor:
        for statement in filter(str.strip, script.split(";")):
            cursor.adbc_statement.set_sql_query(statement)
            cursor.adbc_statement.execute_update()


def postgres_programs():
    """Their folder: on the path, as conda has them, or where Debian puts them."""
    found = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default="")
    return Path(found).resolve().parent if found else None


@contextmanager
def running_server():
    """Postgres refuses to run as root, so there it runs as nobody."""
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="relclust-pg-") as folder:
        Path(folder, "password").write_text(PASSWORD, encoding="utf-8")
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [postgres_programs() / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        access = ["-U", "analyst", "-A", "scram-sha-256", "--pwfile", "password"]
        run("initdb", *access, "-E", "UTF8", "--locale", "C", "--no-sync")
        options = f"-c listen_addresses= -k {folder} -c fsync=off -c autovacuum=off"
        run("pg_ctl", "start", "-w", "-l", "log", "-o", options)
        try:
            yield Database(folder, "postgres")
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
