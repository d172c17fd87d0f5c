"""Give dbt's connection the SQL functions. Each model then runs on a cursor of it."""

from dbt.adapters.duckdb.plugins import BasePlugin

import relclust


class Plugin(BasePlugin):
    def configure_connection(self, conn):
        relclust.register(conn)
