"""Private answers to SQL."""

from dps4s.session._result import Result
from dps4s.session._session import Session, connect

__all__ = ["Result", "Session", "connect"]
