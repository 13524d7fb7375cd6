"""The whole audit of this installation."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from dps4s._display.progress import listening, stage
from dps4s._errors import InputError
from dps4s._options import Options
from dps4s.accounting._costs import OverspendError
from dps4s.mechanisms import _registry
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._randomness import Randomness, randomness_for
from dps4s.mechanisms.paper._pmsja import Pmsja
from dps4s.mechanisms.paper._race import Race
from dps4s.solvers._choice import SolverChoice, choose
from dps4s.solvers._programs import Backend, abilities
from dps4s.verification import _settings
from dps4s.verification._exact import _keys, _locating, _parts, _pushdown, _sensitivities, _top
from dps4s.verification._exact._analyst import audit_ledger
from dps4s.verification._exact._distributions import audit_plan
from dps4s.verification._exact._models import model_of
from dps4s.verification._exact._plan_costs import audit_plan_costs
from dps4s.verification._exact._pricing import departed
from dps4s.verification._exact._query_costs import audit_queries
from dps4s.verification._exact._sampled_costs import audit_sampled_costs
from dps4s.verification._findings import Finding, Report
from dps4s.verification._holders import in_memory, in_sql
from dps4s.verification._hunt import Hunt
from dps4s.verification._neighbours import Shape
from dps4s.verification._settings import DELTA, Setting
from dps4s.verification._statistical import _coins, _sources
from dps4s.verification._statistical._black_box import audit_runs, releasing
from dps4s.verification.sql import audit_sql

_EPSILON_RANGE = (0.01, 50.0)


class Job(NamedTuple):
    """One step of the audit."""

    subject: str
    setting: str
    run: Callable[[], Iterable[Finding]]


@dataclass(frozen=True)
class AuditContext:
    """What every job shares."""

    epsilon: float
    solvers: SolverChoice
    randomness: Randomness
    deep: bool
    seed: int | None

    def effort(self, quick: int, deep: int) -> int:
        return deep if self.deep else quick


def audit(
    mechanism: str | None = None,
    *,
    solver: str | Backend | None = None,
    epsilon: float = 1.0,
    deep: bool = False,
    seed: int | None = None,
) -> Report:
    """Test the privacy of the installed code, on databases that it makes up.

    Args:
        mechanism: the one to audit, along with the parts that all rest on. By default, every one,
            and the SQL layer.
        solver: a backend or its name. What needs a program that it cannot solve is left out.
        epsilon: the claim to audit, from 0.01 to 50.
        deep: try more settings, pairs and runs.
        seed: makes the search and the mechanisms' runs repeatable. The production noise and
            coins have audits of their own, which are never seeded.
    """
    epsilon = Options(epsilon=epsilon).epsilon
    if not _EPSILON_RANGE[0] <= epsilon <= _EPSILON_RANGE[1]:
        raise InputError(f"an audit needs an epsilon from 0.01 to 50, not {epsilon:g}")
    context = AuditContext(epsilon, choose(solver), randomness_for(seed), deep, seed)
    names = list(_registry.MECHANISMS) if mechanism is None else [mechanism]
    jobs = [job for name in names for job in mechanism_jobs(name, context)]
    if not jobs:
        raise InputError(f"the solver cannot solve the programs that {' or '.join(names)} needs")
    jobs += sql_jobs(context) if mechanism is None else ()
    return run_jobs([*jobs, *sensitivity_jobs(context), *part_jobs(context), *source_jobs(context)])


def run_jobs(jobs: Iterable[Job]) -> Report:
    """Run each job, and announce it."""
    jobs, findings = list(jobs), []
    for done, (subject, setting, run) in enumerate(jobs):
        stage(f"{done + 1} of {len(jobs)}: {subject}" + (f" ({setting})" if setting else ""))
        with listening(lambda _: None):
            findings += [replace(f, subject=subject, setting=f.setting or setting) for f in run()]
    return Report(tuple(findings))


def mechanism_jobs(name: str, context: AuditContext) -> Iterator[Job]:
    """One job for each setting that the mechanism accepts."""
    plans: dict[Setting, Plan] = {}
    refusals, overspent = [], False
    for setting in (*(_settings.DEEP if context.deep else _settings.QUICK), *_settings.WIDE):
        if (setting.in_zcdp and name != "auto") or (setting.as_in_paper and name != "s4s"):
            continue
        try:
            plans[setting] = setting.plan(name, context.epsilon)
        except InputError as refusal:
            refusals.append(refusal)
        except OverspendError as fault:
            overspent = True
            yield Job(name, str(setting), partial(list, [departed(context.epsilon, fault)]))
    if not plans and not overspent:
        raise refusals[0]
    # A quick audit runs a mechanism as a black box only where nothing else would: on the settings
    # that cannot be listed, and once for each kind of plan.
    seen = set()
    for setting, plan in plans.items():
        if not _solvable(plan.programs, context.solvers):
            continue
        if setting not in _settings.WIDE:
            always = context.deep or type(plan) not in seen
            seen.add(type(plan))
            yield Job(name, str(setting), partial(_audit_setting, plan, setting, context, always))
        # A stranger need not declare its steps, and is then held to the other audits alone.
        if plan.declares_steps:
            yield Job(name, str(setting), partial(_audit_costs, plan, setting, context.solvers))


def _audit_costs(plan: Plan, setting: Setting, solvers: SolverChoice) -> list[Finding]:
    findings = audit_plan_costs(plan, setting.shape, solvers)
    # Only a race gains from sampling.
    if isinstance(plan, Race):
        findings += audit_sampled_costs(plan, setting.shape, solvers)
    return findings


def _audit_setting(
    plan: Plan, setting: Setting, context: AuditContext, always: bool
) -> list[Finding]:
    shape, solvers = setting.shape, context.solvers
    findings, model = [], model_of(plan, shape)
    sampled = setting.sample_rate != 1
    # Listing a choice on every sample is slow, and no mechanism with a choice gains from sampling.
    if model and not (sampled and model.choices):
        examples = context.effort(0, 12) if model.choices else context.effort(5, 60)
        hunt = Hunt(examples, context.seed, max_distinct=3 if sampled else 6)
        findings = audit_plan(plan, model, shape, solvers, hunt)
    listed, stranger = bool(findings and model and model.whole), bool(model and model.guessed)
    if always or stranger or not listed:
        pair = next((found.pair for found in findings if not found.passed), None)
        pair = pair or next(shape.landmarks())
        mechanisms = [
            releasing(plan, units, context.randomness, solvers)
            for units in (pair.units, pair.without_user)
        ]
        # Where nothing else checks the noise, there must be runs enough to see it 30% too small.
        runs = context.effort(*((5_000, 20_000) if stranger and not listed else (250, 2_000)))
        findings.append(
            audit_runs(mechanisms, pair, epsilon=context.epsilon, delta=setting.delta, runs=runs)
        )
    return [*findings, _parts.pmsja_answer(plan)] if type(plan) is Pmsja else findings


def sensitivity_jobs(context: AuditContext) -> Iterator[Job]:
    """The bounds on `f`, `E`, `auto`'s scores and the truncated answer, with the chosen solver."""
    signed = Shape(n_owners=3, n_groups=2, weight_range=(-2.0, 2.0), max_units=8)
    spread = replace(signed, n_owners=2, n_groups=4)
    mixed = replace(spread, max_groups=(1, None))
    bounded = replace(spread, n_groups=6, max_groups=(1, 2))
    counted, single = Shape(max_units=8), replace(signed, n_owners=1)
    for subject, kind, measure, shapes, examples in (
        ("truncation", "lp", _sensitivities.kept_weight, (counted, signed), 40),
        ("truncation", "lp", _sensitivities.truncated_answer, (single, signed, spread), 20),
        ("truncation", "lp", _sensitivities.truncated_answer, (mixed, bounded), 10),
        ("heaviness", "lp", _sensitivities.scores, (mixed, bounded), 5),
        ("removal", "cone", _sensitivities.removed_users, (counted, signed), 20),
        ("heaviness", "lp", _sensitivities.scores, (single, counted, signed), 10),
    ):
        hunt = Hunt(context.effort(examples, 25 * examples), context.seed, max_distinct=10)
        for shape in shapes if _solvable([kind], context.solvers) else ():
            search = partial(hunt.worst, partial(measure, context.solvers), shape)
            yield Job(subject, str(shape), search)


def part_jobs(context: AuditContext) -> Iterator[Job]:
    """RDP-SS on its own, the choices of keys, groups and centres, and the ledger."""
    budget = {"epsilon": context.epsilon, "delta": DELTA}
    for method in ("tight", "paper"):
        for dim in (1, 8, 64, 4096) if context.deep else (1, 64):
            run = partial(_parts.smooth_noise, **budget, dim=dim, method=method)
            yield Job("rdp_ss", f"{method}, d={dim}, δ={DELTA:g}", run)
    yield Job("group keys", f"δ={DELTA:g}", partial(_keys.by_laplace, **budget))
    yield Job("group keys", f"δ={DELTA:g}, in zCDP", partial(_keys.in_zcdp, **budget))
    yield Job("group keys", f"δ={DELTA:g}, ε=1000", partial(_keys.with_whole_votes, delta=DELTA))
    yield Job("secret keys", f"δ={DELTA:g}", partial(_top.audit_secret_keys, **budget))
    for n_owners in (1, 2) if _solvable(["lp"], context.solvers) else (1,):
        owners, given = ("1 owner", "2 owners")[n_owners - 1], (n_owners, context.epsilon)
        yield Job("median", owners, partial(_locating.audit_median, *given, context.solvers))
        for delta, setting in ((0, owners), (DELTA, f"{owners}, in zCDP")):
            arguments = *given, delta, context.solvers
            yield Job("centre and scale", setting, partial(_locating.audit_locating, *arguments))
            yield Job("top groups", setting, partial(_top.audit_top, *arguments))
    yield Job("ledger", "", partial(audit_ledger, **budget, deep=context.deep))


def sql_jobs(context: AuditContext) -> Iterator[Job]:
    """The SQL layer, which is the same for every mechanism."""
    schemas, queries = context.effort(2, 20), context.effort(6, 20)
    run = partial(audit_sql, schemas=schemas, queries=queries, seed=context.seed)
    yield Job("SQL", "DuckDB", lambda: run().findings)
    yield Job("whole queries", "", partial(audit_queries, context.epsilon))
    for population in _pushdown.DEEP if context.deep else _pushdown.QUICK:
        compare = partial(_pushdown.audit_pushdown, population, context.effort(1, 2), context.seed)
        yield Job("sample in SQL", str(population), compare)


def source_jobs(context: AuditContext) -> Iterator[Job]:
    """The production noise and coins."""
    runs = context.effort(20_000, 200_000)
    yield Job("Laplace noise", "", partial(_sources.noise, "laplace", runs + 220_000))
    yield Job("Gaussian noise", "", partial(_sources.noise, "gaussian", runs))
    yield Job("wide noise", "", partial(_sources.wide_noise, runs // 10))
    yield Job("rdp_ss noise", "", lambda: [_sources.smooth_noise(runs)])
    yield Job("geometric noise", "", lambda: [_sources.geometric_noise(runs)])
    yield Job("Gumbel noise", "", partial(_sources.gumbel_noise, runs))
    for subject, hold in {"coins": in_memory, "coins in SQL": in_sql}.items():
        yield Job(subject, "by unit", partial(_coins.coins, hold, "unit", runs))
        yield Job(subject, "by first owner", partial(_coins.coins, hold, "first_owner", runs))


def _solvable(kinds: Iterable[str], solvers: SolverChoice) -> bool:
    return all(kind in abilities(solvers.backends[kind]) for kind in kinds)
