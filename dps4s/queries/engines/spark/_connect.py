"""What Spark Connect needs beyond a session in this process.

PySpark's builder turns the whole process over to Spark Connect, and a client that is still open
when Python exits can hang it. So a client of ours is made directly, and lasts for one snapshot.
"""

import atexit
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from dps4s._errors import EngineError, InputError, PolicyError
from dps4s._process.extras import install_hint
from dps4s._process.warnings import ignoring_warnings
from dps4s.queries.engines._failures import replacing_errors

# These take about a second. PySpark's own go on for ten minutes, which only a paid query is worth.
_FIRST_RETRIES = 3


def check_url(url: str) -> None:
    """Refuse a malformed URL, without showing it: it may hold a token."""
    try:
        from pyspark.sql.connect.client import DefaultChannelBuilder
    except ImportError:
        hint = install_hint("spark-connect")
        raise InputError(f"Spark Connect is not installed: run {hint}") from None
    malformed = PolicyError("source.url must be like sc://host:port, or sc://host:port/;name=value")
    replacing_errors(lambda: DefaultChannelBuilder(url), Exception, lambda _: malformed)


def session_at(url: str) -> Any:
    """A session of our own. If the URL names someone's session, it is a copy of that."""
    from pyspark.sql.connect.client import DefaultChannelBuilder
    from pyspark.sql.connect.session import SparkSession

    channel = DefaultChannelBuilder(url)
    close = _close if channel.session_id else release
    session = SparkSession(channel)
    try:
        with _retrying(session, _FIRST_RETRIES):
            _greet(session)
        if not channel.session_id:
            return session
        copy = copy_of(session)
    except BaseException:
        close(session)
        raise
    close(session)
    return copy


def is_at(session: Any, url: str) -> bool:
    from pyspark.sql.connect.client import DefaultChannelBuilder

    endpoint = getattr(session.client._builder, "endpoint", None)
    return bool(endpoint == DefaultChannelBuilder(url).endpoint)


def copy_of(session: Any) -> Any:
    # The server has no session to copy until its client has asked for something.
    _greet(session)
    copy = _opening(lambda: session.cloneSession())
    try:
        # The views are copied only when the catalogue is first used.
        _opening(copy.catalog.currentDatabase)
    except BaseException:
        release(copy)
        raise
    return copy


def configure(session: Any, settings: Mapping[str, str]) -> None:
    """In one request, and without the warnings that `conf.set` passes on from the server."""
    from pyspark.sql.connect.proto import ConfigRequest, KeyValue

    pairs = [KeyValue(key=name, value=value) for name, value in settings.items()]
    session.client.config(ConfigRequest.Operation(set=ConfigRequest.Set(pairs=pairs)))


def checkpoint(frame: Any) -> Any:
    """PySpark gives a checkpoint to the thread's active session, whichever session made it."""
    active = type(frame.sparkSession)._active_session
    before, active.session = getattr(active, "session", None), frame.sparkSession
    try:
        return frame.localCheckpoint()
    finally:
        active.session = before


def forget(session: Any, view: str, checkpoint: Any) -> None:
    """Let the server's garbage collector have a checkpoint."""
    with suppress(Exception), _retrying(session, 0):
        session.catalog.dropTempView(view)
        checkpoint._plan.__del__()
    # Otherwise it would ask again when it is collected.
    checkpoint._plan._relation_id = None


def release(session: Any) -> None:
    with suppress(Exception), _retrying(session, 0):
        session.client.release_session()
    _close(session)


def _close(session: Any) -> None:
    session.client.close()
    # Otherwise the client of every query would be kept until Python exits.
    atexit.unregister(getattr(session.client, "_on_exit", _close))


def _greet(session: Any) -> None:
    _opening(lambda: session.conf.get("spark.sql.session.timeZone"))


def _opening(action: Callable[[], Any]) -> Any:
    return replacing_errors(action, Exception, _cannot_open)


def _cannot_open(error: Exception) -> EngineError:
    if isinstance(error, AttributeError) or "UNIMPLEMENTED" in str(error):
        cause = "its client and its server must be of Spark 4.1 or later"
    elif any(state in str(error) for state in ("SESSION_C", "NO_ACTIVE_SESSION", "closed channel")):
        cause = "the session was stopped, or has expired"
    else:
        cause = "check its address and its token, and that the server is running"
    return EngineError(f"cannot open a session on Spark Connect: {cause}")


@contextmanager
def _retrying(session: Any, retries: int) -> Iterator[None]:
    from pyspark.sql.connect.client.retries import DefaultPolicy

    usual = session.client.get_retry_policies()
    session.client.set_retry_policies([DefaultPolicy(max_retries=retries)])
    try:
        with ignoring_warnings(UserWarning, ".*RETRIES_EXCEEDED"):
            yield
    finally:
        session.client.set_retry_policies(usual)
