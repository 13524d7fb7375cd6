"""Starting Spark, and working in a copy of a session so that the original stays as it was."""

import logging
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, TypeVar

from dps4s._errors import EngineError, Error, InputError, PolicyError, QueryError
from dps4s._process.extras import import_extra
from dps4s._process.warnings import ignoring_warnings
from dps4s.queries.engines._failures import first_line, replacing_errors
from dps4s.queries.engines.spark import _connect as connect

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
    "spark.sql.maxMetadataStringLength": "100000",
}
# Spark's logs can quote cells, and its progress bar shows how much data there is.
_QUIET = {
    "spark.log.level": "OFF",
    "spark.executor.syncLogLevel.enabled": "true",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
}
_LOOPBACK = {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}
_LOGGERS = ("SQLQueryContextLogger", "DataFrameQueryContextLogger", "pyspark.sql.connect.logging")

# A process has one Spark context. It lists a session for each engine that shares one we started.
_started: list[Any] = []
_starting_lock, _loggers_lock = threading.RLock(), threading.Lock()
_is_quiet = ContextVar("is_quiet", default=False)


class LostCheckpointError(EngineError):
    """An executor that held stored rows is gone."""


def start(url: str, frames: Collection[Any]) -> tuple[Any, Callable[[], None]]:
    """The session to copy for a master or a Spark Connect URL, and the way to let go of it.

    Spark Connect needs none, unless DataFrames bring their own.
    """
    import_extra("pyspark", extra="spark")
    if not url.startswith("sc://"):
        with _starting_lock:
            return _start_context(url)
    with ignoring_warnings(FutureWarning, ".*pandas"):
        connect.check_url(url)
    session = next((frame.sparkSession for frame in frames), None)
    if session is not None and not (is_remote(session) and connect.is_at(session, url)):
        raise InputError("a DataFrame in tables= is not on the server that source.url names")
    return session, lambda: None


def _start_context(url: str) -> tuple[Any, Callable[[], None]]:
    builder = import_extra("pyspark.sql", extra="spark").SparkSession.builder
    running = import_extra("pyspark", extra="spark").SparkContext._active_spark_context
    if running is None:
        builder = builder.master(url).appName("dps4s").config(map=_QUIET)
        builder = builder.config(map=_LOOPBACK) if url.startswith("local") else builder
    elif running.master.partition("[")[0] != url.partition("[")[0]:
        raise PolicyError("this process already runs Spark on another master than source.url")
    # Someone may have stopped our context, and started their own.
    _started[:] = [session for session in _started if session.sparkContext is running]
    session = _starting(builder.getOrCreate)
    if running is not None and not _started:
        return session, lambda: None
    _started.append(session)

    def stop() -> None:
        with _starting_lock:
            if session in _started:
                _started.remove(session)
                if not _started:
                    session.stop()

    return session, stop


def copy_of(session: Any) -> Any:
    """A session with the same views and catalogue."""
    if is_remote(session):
        return connect.copy_of(session)
    if hasattr(type(session), "cloneSession"):
        return session.cloneSession()
    copy = type(session)(session.sparkContext, session._jsparkSession.cloneSession())
    # The views are copied only when the catalogue is first used.
    copy._jsparkSession.sessionState().catalog()
    return copy


def configure(session: Any) -> None:
    """Give a session of our own the settings that the guard needs."""
    if is_remote(session):
        connect.configure(session, _SETTINGS)
    else:
        for name, value in _SETTINGS.items():
            session.conf.set(name, value)


def check_session(session: Any) -> None:
    if type(session).__name__ != "SparkSession":
        raise InputError(f"spark must be a SparkSession, not {type(session).__name__}")


def check_frame(session: Any, table: str, frame: Any) -> None:
    if _identity(frame.sparkSession) != _identity(session):
        raise InputError(f"the DataFrame {table} belongs to another session: give that as spark=")


def _identity(session: Any) -> str:
    return str(session.session_id if is_remote(session) else session._jsparkSession.sessionUUID())


def is_remote(spark_object: Any) -> bool:
    return str(type(spark_object).__module__).startswith("pyspark.sql.connect")


def release(session: Any) -> None:
    """End a Spark Connect session of our own. Any other is freed with its last reference."""
    if is_remote(session):
        guarded(None, lambda: connect.release(session), public=False)


def checkpoint(frame: Any) -> Any:
    return connect.checkpoint(frame) if is_remote(frame) else frame.localCheckpoint()


def unpersist(view: str, checkpoint: Any) -> None:
    if is_remote(checkpoint):
        connect.forget(checkpoint.sparkSession, view, checkpoint)
    else:
        with suppress(Exception):
            checkpoint._jdf.queryExecution().logical().rdd().unpersist(True)


def guarded(session: Any, action: Callable[[], _Result], *, public: bool) -> _Result:
    """Run `action`. Only if it is `public` may an error quote Spark."""
    from pyspark.logger import PySparkLogger

    # The filter stays: to remove one while another thread logs could let a record past the rest.
    with _loggers_lock:
        for name in _LOGGERS:
            PySparkLogger.getLogger(name).addFilter(_unless_quiet)
    quiet = _is_quiet.set(True)
    try:
        return _calling(action, lambda error: _failure(error, public))
    except KeyboardInterrupt:
        with suppress(Exception):
            session.interruptAll()
        raise
    finally:
        _is_quiet.reset(quiet)


def _calling(action: Callable[[], _Result], replace: Callable[[Exception], Exception]) -> _Result:
    # PySpark warns about pandas 3, though no row passes through pandas here.
    with ignoring_warnings(FutureWarning, ".*pandas"):
        return replacing_errors(action, Exception, replace)


def _unless_quiet(record: logging.LogRecord) -> bool:
    return not _is_quiet.get()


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
