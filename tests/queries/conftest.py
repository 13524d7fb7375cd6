from tests.queries.engines.servers import (  # noqa: F401
    any_spark,
    connect_url,
    host,
    postgres,
    spark,
    spark_connect,
)
