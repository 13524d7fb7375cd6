from tests.queries.engines.servers import host, postgres, spark  # noqa: F401
