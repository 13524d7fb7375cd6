"""The errors that a user can cause. No message may depend on a private row."""


class Error(Exception):
    """The base of every error that dps4s raises on purpose."""


class InputError(Error, ValueError):
    """An argument or a file was refused. Nothing was spent."""


class PolicyError(InputError):
    """The policy is malformed, or does not fit its source."""


class QueryError(InputError):
    """The SQL cannot be answered privately."""


class BudgetError(Error):
    """The ledger has too little left for this release. Nothing was spent."""


class SolverError(Error):
    """No solver produced a certified answer. Nothing was released; the budget stays spent."""


class EngineError(Error):
    """The database failed. Nothing was released; any charge already made stays spent."""
