"""Running one part of the quick audit."""

from dps4s.mechanisms._randomness import randomness_for
from dps4s.solvers._choice import choose
from dps4s.verification import _suite

PLAIN = "count, 2 owners"
AT_TAU = "count, 2 owners, τ=2"
ALGORITHM_1 = "count, 2 owners, q=0.25, τ=2"
ALGORITHM_2 = "count, 2 owners, q=0.25"
ALGORITHM_3 = "count, 2 owners, δ=1e-06, q=0.25, τ=2"
GAUSSIAN_LADDER = "sum in [-2, 2], 2 owners, δ=1e-06, q=0.05"
GAUSSIAN = "count, 1 owner, δ=1e-06, τ=2"
GROUPS = "count, 2 owners, 2 groups, δ=1e-06"
GROUPS_AT_TAU = "count, 2 owners, 2 groups, δ=0.05, τ=1"
SIGNED = "sum in [-2, 2], 1 owner"


def audited(subject, setting=None, *, epsilon=1.0, solver=None, seed=0):
    """The report of the quick audit's jobs on a subject: all of them, or that on one setting."""
    context = _suite.AuditContext(epsilon, choose(solver), randomness_for(seed), False, seed)
    parts = _suite.sensitivity_jobs, _suite.part_jobs, _suite.source_jobs, _suite.sql_jobs
    jobs = [job for part in parts for job in part(context) if job.subject == subject]
    jobs = jobs or _suite.mechanism_jobs(subject, context)
    jobs = [job for job in jobs if setting in (None, job.setting)]
    assert jobs
    return _suite.run_jobs(jobs)


def wrap(monkeypatch, owner, name, wrapper):
    """Replace a function by `wrapper`, which is given the original and then the arguments."""
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **kwargs: wrapper(original, *args, **kwargs))


def broken(report):
    """The violations by method and check."""
    return {(finding.method, finding.check): finding for finding in report.violations}
