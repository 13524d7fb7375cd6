"""Private answers to SQL."""

from dps4s.session._result import Goal, Result
from dps4s.session._session import Session, connect

__all__ = ["Goal", "Result", "Session", "connect"]
