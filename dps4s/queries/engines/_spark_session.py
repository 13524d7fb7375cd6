"""Starting Spark, and working in a copy of a session so that the original stays as it was."""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from dps4s._errors import EngineError, Error, InputError, PolicyError, QueryError
from dps4s._extras import import_extra
from dps4s.queries.engines._workspace import first_line, replacing_errors

_Result = TypeVar("_Result")

_SETTINGS = {
    "spark.sql.ansi.enabled": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.timestampType": "TIMESTAMP_LTZ",
    "spark.sql.decimalOperations.allowPrecisionLoss": "false",
    "spark.sql.parser.escapedStringLiterals": "false",
    # Otherwise '${env:NAME}' in a query's string would read the driver's environment.
    "spark.sql.variable.substitute": "false",
    "spark.sql.runSQLOnFiles": "false",
    "spark.sql.crossJoin.enabled": "true",
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    # Otherwise one date before 1582 can fail a read.
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
    "spark.sql.parquet.int96RebaseModeInRead": "CORRECTED",
    # Otherwise rows held on the driver would be read to make a plan.
    "spark.sql.optimizer.excludedRules": "org.apache.spark.sql.catalyst.optimizer."
    "ConvertToLocalRelation",
    "spark.sql.debug.maxToStringFields": "100000",
}
# Spark's logs can quote cells, and its progress bar shows how much data there is.
_QUIET = {
    "spark.log.level": "OFF",
    "spark.executor.syncLogLevel.enabled": "true",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}
_LOOPBACK = {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}
_QUERY_LOGGERS = ("SQLQueryContextLogger", "DataFrameQueryContextLogger")

# A process has one Spark context. It lists a session for each engine that shares one we started.
_started: list[Any] = []


class LostCheckpointError(EngineError):
    """An executor that held stored rows is gone."""


def start(url: str) -> tuple[Any, Callable[[], None]]:
    """A session for a master or a Spark Connect URL, and the way to let go of it."""
    pyspark = import_extra("pyspark", extra="spark")
    builder = import_extra("pyspark.sql", extra="spark").SparkSession.builder
    if url.startswith("sc://"):
        import_extra("grpc", extra="spark-connect")
        session = _starting(builder.remote(url).create)
        return session, lambda: release(session)
    running = pyspark.SparkContext._active_spark_context
    if running is None:
        _started.clear()
        builder = builder.master(url).appName("dps4s").config(map=_QUIET)
        builder = builder.config(map=_LOOPBACK) if url.startswith("local") else builder
    elif running.master.partition("[")[0] != url.partition("[")[0]:
        raise PolicyError("this process already runs Spark on another master than source.url")
    session = _starting(builder.getOrCreate)
    if running is not None and not _started:
        return session, lambda: None
    _started.append(session)

    def stop() -> None:
        if session in _started:
            _started.remove(session)
            if not _started:
                session.stop()

    return session, stop


def copy_of(session: Any) -> Any:
    """A session with the same views and catalogue, and with the settings that the guard needs."""
    if hasattr(type(session), "cloneSession"):
        copy = session.cloneSession()
    else:
        copy = type(session)(session.sparkContext, session._jsparkSession.cloneSession())
        # The views are copied only when the catalogue is first used.
        copy._jsparkSession.sessionState().catalog()
    for name, value in _SETTINGS.items():
        copy.conf.set(name, value)
    return copy


def check_session(session: Any) -> None:
    if type(session).__name__ != "SparkSession":
        raise InputError(f"spark must be a SparkSession, not {type(session).__name__}")


def is_remote(spark_object: Any) -> bool:
    return str(type(spark_object).__module__).startswith("pyspark.sql.connect")


def release(session: Any) -> None:
    """End a Spark Connect session of our own. Any other is freed with its last reference."""
    if is_remote(session):
        with suppress(Exception):
            session.client.release_session()
        session.client.close()


def guarded(session: Any, action: Callable[[], _Result], *, public: bool) -> _Result:
    """Run `action`. Only if it is `public` may an error quote Spark."""
    from pyspark.logger import PySparkLogger

    loggers = [PySparkLogger.getLogger(name) for name in _QUERY_LOGGERS]
    for logger in loggers:
        logger.addFilter(_nothing)
    try:
        return _calling(action, lambda error: _failure(error, public))
    except KeyboardInterrupt:
        with suppress(Exception):
            session.interruptAll()
        raise
    finally:
        for logger in loggers:
            logger.removeFilter(_nothing)


def _calling(action: Callable[[], _Result], replace: Callable[[Exception], Exception]) -> _Result:
    with warnings.catch_warnings():
        # PySpark warns about pandas 3, though no row passes through pandas here.
        warnings.filterwarnings("ignore", ".*pandas", FutureWarning)
        return replacing_errors(action, Exception, replace)


def _nothing(record: logging.LogRecord) -> bool:
    return False


def _starting(create: Callable[[], Any]) -> Any:
    # The URL is not shown, since it may hold a token.
    message = "cannot start Spark: check source.url, and that Java 17 or later is installed"
    return _calling(create, lambda _: EngineError(message))


def _failure(error: Exception, public: bool) -> Exception:
    if isinstance(error, Error):
        return error
    if public and type(error).__name__ in ("AnalysisException", "ParseException"):
        return QueryError(f"Spark cannot run the query: {first_line(error)}")
    try:
        message = str(error)
    except Exception:  # The message is in a JVM that is gone.
        message = ""
    if "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND" in message:
        return LostCheckpointError("Spark lost the sample")
    if "OutOfMemoryError" in message or "maxResultSize" in message:
        return EngineError("Spark ran out of memory, or met spark.driver.maxResultSize")
    return EngineError("Spark failed; its message is withheld, since it may quote private rows")
