"""Short ways to read through an engine."""

import os
import signal
import threading
import traceback
from contextlib import closing, contextmanager

from dps4s._data.layout import Layout
from dps4s.queries import Policy
from dps4s.queries.engines import UnitQuery, open_engine

SECRET = "a-private-cell"


def opened(source, declared=None, **options):
    """An engine on which `t` has the users `u`, unless `declared` says otherwise."""
    tables = declared or {"t": {"users": ["u"]}}
    return closing(open_engine(Policy.from_dict({"source": source, "tables": tables}), **options))


def relation(engine, table="t", **types):
    return engine.relation(table, types or engine.columns(table))


def cells(engine, table="t", **types):
    """The rows of a table, in the order of the first column."""
    sql = f"SELECT * FROM {relation(engine, table, **types)} AS t ORDER BY 1 NULLS LAST"
    return engine.fetch_private(sql)


def counted(engine, n_owners=1):
    """The rows of `t` as units, with `u` in every owner column."""
    owners = ", ".join(f"u AS o{place}_0" for place in range(n_owners))
    kinds = tuple((f"kind{place}", 1) for place in range(n_owners))
    sql = f"SELECT {owners} FROM {relation(engine)} AS t"
    return engine.units(UnitQuery(sql, kinds, Layout(n_owners)))


def all_shown(error):
    """Everything that an error could print, with the errors that it was raised from."""
    earlier = error.__cause__ or error.__context__
    return "".join(traceback.format_exception_only(error)) + (all_shown(earlier) if earlier else "")


@contextmanager
def once(condition, action):
    """Do `action` from another thread as soon as `condition` holds."""
    done = threading.Event()

    def watch():
        while not done.wait(0.05):
            if condition():
                return action()
        return None

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)
