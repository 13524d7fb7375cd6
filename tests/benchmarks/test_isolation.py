import os
import time
from functools import partial

import numpy as np

from benchmarks.isolation import Limit, each, isolated, peak_bytes


def stalls():
    yield {"before": 1}
    yield Limit(0.05)
    time.sleep(600)
    yield {"after": 2}


def spins():
    # The threads that NumPy starts spin for a moment, and their time would count.
    used = -1
    while time.process_time() - used > 0.005:
        used = time.process_time()
        time.sleep(0.1)
    yield Limit(0.05, cpu=True)
    time.sleep(0.1)
    yield {"slept": True}
    while True:
        pass


def raises():
    yield {"before": 1}
    raise FileNotFoundError("/a/path")


def dies():
    yield {"before": 1}
    os._exit(1)


def holds(n_bytes):
    np.ones(n_bytes, dtype=np.uint8)
    yield {"peak": peak_bytes()}


def test_a_job_that_passes_its_limit_is_stopped_and_keeps_its_figures():
    assert isolated(stalls) == {"before": 1, "stopped_after": 0.05}


def test_a_limit_on_cpu_time_does_not_count_waiting():
    assert isolated(spins) == {"slept": True, "stopped_after": 0.05}


def test_failures_are_recorded_without_their_messages():
    assert each({"raises": raises, "dies": dies}, workers=2) == {
        "raises": {"before": 1, "failed": "FileNotFoundError"},
        "dies": {"before": 1, "failed": "the process died"},
    }


def test_the_peak_is_the_jobs_own_and_counts_memory_that_was_freed():
    held_here = np.ones(300_000_000, dtype=np.uint8)
    assert 100e6 < isolated(partial(holds, 100_000_000))["peak"] < held_here.nbytes
