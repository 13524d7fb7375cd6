"""A PostgreSQL schema that lasts for one test, in a database that no other tests use."""

import functools
import itertools

_NAME = "scratch"
_numbers = itertools.count()


@functools.cache
def _create(server):
    server.execute(f"CREATE DATABASE {_NAME}")
    server.execute(
        "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO reader;"
        "ALTER DEFAULT PRIVILEGES GRANT USAGE ON SCHEMAS TO reader",
        _NAME,
    )


class Scratch:
    def __init__(self, server):
        _create(server)
        self.server, self.schema = server, f"scratch{next(_numbers)}"
        self.url = server.url(self.schema, _NAME)
        self._admin = self.connect()
        self.execute(f"CREATE SCHEMA {self.schema}")

    def connect(self):
        """Another connection as `admin`, which fails rather than wait for ever."""
        connection = self.server.connect(_NAME)
        connection.execute(f"SET search_path = {self.schema}; SET lock_timeout = '60s'")
        return connection

    def execute(self, sql):
        cursor = self._admin.execute(sql)
        return cursor.fetchall() if cursor.description else []

    def close(self):
        with self._admin:
            self.execute(f"DROP SCHEMA IF EXISTS {self.schema} CASCADE")
