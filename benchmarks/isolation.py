"""Running a measurement in a process of its own, for a time limit and a clean peak of memory.

A job is a generator. It yields figures as it gets them, so those before a limit are kept.
"""

import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, TypeAlias

Figures: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Limit:
    """Yielded once by a job: from now on it has this many seconds.

    A job that shares the cores counts `cpu` time, so that what it finishes does not depend on load.
    """

    seconds: float
    cpu: bool = False


Steps: TypeAlias = Iterator[Figures | Limit]
Job: TypeAlias = Callable[[], Steps]

# For starting Python and reading the input, until the job sets a limit of its own.
_FIRST_LIMIT = Limit(300)


def isolated(job: Job) -> Figures:
    """All that the job yields, with `stopped_after` if it hit a limit and `failed` if it died."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    # A killed job cannot remove what it spilled to disk.
    with tempfile.TemporaryDirectory() as scratch, receiver:
        process = context.Process(target=_work, args=(job, sender, scratch))
        process.start()
        sender.close()
        try:
            return _collect(receiver, process)
        finally:
            process.kill()
            process.join()


def each(jobs: Mapping[str, Job], workers: int = 1) -> dict[str, Figures]:
    """Isolate each job. Use several workers only if no time is reported."""

    def run(name: str) -> Figures:
        start = time.perf_counter()
        figures = isolated(jobs[name])
        ending = " (stopped)" if "stopped_after" in figures else ""
        ending += " (failed)" if "failed" in figures else ""
        print(f"  {name}: {time.perf_counter() - start:.0f} s{ending}", file=sys.stderr)
        return figures

    with ThreadPoolExecutor(workers) as pool:
        return dict(zip(jobs, pool.map(run, jobs), strict=True))


def peak_bytes() -> int:
    """The most memory that this process has held so far."""
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage would include the peak of the process that started this one.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _collect(receiver: Connection, process: BaseProcess) -> Figures:
    figures: Figures = {}
    limit, start = _FIRST_LIMIT, time.perf_counter()
    while receiver.poll(None if limit.cpu else max(start + limit.seconds - time.perf_counter(), 0)):
        try:
            step = receiver.recv()
        except EOFError:
            process.join()
            if process.exitcode == -signal.SIGPROF:
                break
            return figures | {"failed": "the process died"}
        if step is None:
            return figures
        if isinstance(step, Limit):
            limit, start = step, time.perf_counter()
        else:
            figures |= step
    return figures | {"stopped_after": limit.seconds}


def _work(job: Job, sender: Connection, scratch: str) -> None:
    os.environ["TMPDIR"] = tempfile.tempdir = scratch
    try:
        for step in job():
            sender.send(step)
            if isinstance(step, Limit) and step.cpu:
                # The timer's signal ends the process, even in the middle of a solver.
                signal.setitimer(signal.ITIMER_PROF, step.seconds)
    except Exception as error:
        traceback.print_exc()
        # The message may hold paths, which do not belong in saved results.
        sender.send({"failed": type(error).__name__})
    sender.send(None)
