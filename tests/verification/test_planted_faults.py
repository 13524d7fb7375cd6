"""Each fault is planted in the production code, and a job of the quick audit must catch it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dps4s import accounting, solvers
from dps4s._data import memory as _memory
from dps4s._errors import InputError
from dps4s.accounting import _ladders, _mixture_renyi
from dps4s.accounting._mixtures import Mixture
from dps4s.mechanisms import _keys, _randomness, _threshold
from dps4s.mechanisms._estimate import Estimate
from dps4s.mechanisms._noise import Noise, power_of_two
from dps4s.mechanisms._plan import Plan
from dps4s.mechanisms._registry import MECHANISMS
from dps4s.mechanisms.auto import _heaviness
from dps4s.mechanisms.auto import _threshold_choice as choice
from dps4s.mechanisms.auto._auto import Auto
from dps4s.mechanisms.paper import _race, _sparse_vector
from dps4s.mechanisms.paper._s4s import VectorS4S
from dps4s.solvers._certificate import Certificate
from dps4s.solvers._packing import Packing
from tests.verification import jobs
from tests.verification.jobs import audited, broken, wrap

EXACT, STATISTICAL = ("exact", "ε"), ("statistical", "ε")


@pytest.mark.parametrize(
    ("subject", "setting"),
    [
        ("auto", jobs.PLAIN),
        ("auto", jobs.GROUPS_AT_TAU),
        ("s4s", jobs.PLAIN),
        ("s4s", jobs.ALGORITHM_1),
        ("s4s", jobs.GAUSSIAN),
        ("r2t", jobs.SIGNED),
        ("pmsja", jobs.GAUSSIAN),
        ("sample-explore", jobs.PLAIN),
        ("global", jobs.GROUPS),
        ("rdp_ss", None),
    ],
)
def test_noise_30_per_cent_too_small(monkeypatch, subject, setting):
    def draw(original, noise, *arguments):
        return original(replace(noise, scale=0.7 * noise.scale), *arguments)

    wrap(monkeypatch, Noise, "draw", draw)
    # A ρ goes with the square of the noise, and has tests of its own.
    findings = [f for f in audited(subject, setting).findings if f.check != "ρ of one step"]
    assert 1.05 < max(finding.closeness for finding in findings) < 2


@pytest.mark.parametrize("factor", [0.7, 1.3])
@pytest.mark.parametrize("name", ["Laplace", "Gaussian", "geometric", "rdp_ss"])
def test_a_sampler_whose_scale_is_30_per_cent_off(monkeypatch, name, factor):
    # A fast sampler, since what is shown here is the audit's power.
    def noise(_, family, scale, size):
        return source.noise(family, factor * scale, size)

    source = _randomness.SeededRandomness(0)
    monkeypatch.setattr(_randomness.SecureRandomness, "noise", noise)
    violations = broken(audited(f"{name} noise"))
    assert violations["statistical", "distance from its law"].closeness > 2
    assert (STATISTICAL in violations) == (factor < 1 and name in ("Laplace", "Gaussian"))


def test_a_sampling_key_that_is_used_again(monkeypatch):
    monkeypatch.setattr(_randomness.SecureRandomness, "key", lambda _: b"the same")
    assert len(audited("coins").violations) == 2


def test_coins_that_land_too_often(monkeypatch):
    wrap(monkeypatch, _memory, "Coins", lambda coins, s: coins(replace(s, rate=1.1 * s.rate)))
    assert len(audited("coins").violations) == 2


@pytest.mark.parametrize("way", ["Pick", "Climb"])
def test_too_little_noise_in_the_choice_of_auto(monkeypatch, way):
    def understated(init, self, *arguments):
        init(self, *arguments)
        for name in ("scale", "limit_scale", "query_scale"):
            setattr(self, name, 0.7 * getattr(self, name, 0))

    wrap(monkeypatch, getattr(choice, way), "__init__", understated)
    found = broken(audited("auto", jobs.SIGNED))["exact", f"ε of {way}"]
    assert 1.25 < found.closeness < 1 / 0.7


def test_a_dropped_owner(monkeypatch):
    def first_only(original, owners):
        return np.where(np.arange(owners.shape[1]) == 0, original(owners), -1)

    wrap(monkeypatch, _memory, "without_repeats", first_only)
    found = broken(audited("truncation", jobs.PLAIN))["exact", "rise of f"]
    assert found.pair.user not in found.pair.units.owners[:, 0]
    assert EXACT in broken(audited("s4s", jobs.ALGORITHM_1))


def test_a_claim_of_record_level_amplification(monkeypatch):
    def as_for_one_record(original, *, epsilon, sample_rate, max_units, **shape):
        spent = math.log1p(math.expm1(epsilon) / sample_rate) if max_units else epsilon
        return original(epsilon=spent, max_units=None, **shape)

    wrap(monkeypatch, accounting, "pure_ladder", as_for_one_record)
    found = broken(audited("s4s", jobs.ALGORITHM_1))[EXACT]
    assert 1.1 < found.found < math.log1p(math.expm1(1) / 0.25)


class EveryRung(Plan):
    """The paper's Algorithm 2 with every rung published, scaled until its summed cost is ε."""

    def __init__(self, layout, options):
        super().__init__(layout, options)
        if options.sample_rate in (1, "auto") or options.tau or options.delta:
            raise InputError("this needs a sample rate, and nothing else")
        self.taus, low, high = (1, 2, 4), 0, 100
        for _ in range(40):
            self.each = (low + high) / 2
            low, high = (
                (low, self.each) if self.summed_cost() > options.epsilon else (self.each, high)
            )
        self.each = low

    def summed_cost(self):
        bounds = {"max_units": self.options.max_units, "sample_rate": self.options.rate}
        return sum(accounting.amplify_pure(epsilon=self.each, tau=t, **bounds) for t in self.taus)

    def estimate(self, programs, randomness):
        noises = [Noise("laplace", tau / self.each, 2.0**-20) for tau in self.taus]
        kept = [programs.truncation("positive").value(t, 2.0**-18, 2.0**-20) for t in self.taus]
        values = np.concatenate([n.add(randomness, v) for n, v in zip(noises, kept, strict=True)])
        return Estimate.around(values, 1.0, 1.0, values)


def test_all_rungs_published_at_the_papers_summed_cost(monkeypatch):
    monkeypatch.setitem(MECHANISMS, "every-rung", EveryRung)
    found = broken(audited("every-rung"))[EXACT]
    assert 1.1 < found.found < 1.3


def test_a_threshold_read_off_the_data_by_auto(monkeypatch):
    def largest_load(self, heaviness, randomness):
        lowest_with_nobody_heavy = np.argmin(heaviness.bounds()[1])
        return float(self.ladder.taus[lowest_with_nobody_heavy]), self.releaser

    monkeypatch.setattr(Auto, "choose", largest_load)
    violations = broken(audited("auto", jobs.PLAIN))
    assert "departs" in violations[EXACT].detail
    assert violations[STATISTICAL].found > 2


class LargestLoad(Plan):
    """Noise for the largest load in the data, with error bars that do not give it away."""

    def estimate(self, programs, randomness):
        tau = programs.sample.side("absolute").load_histogram().values.max(initial=1)
        noise = Noise("laplace", tau / self.options.epsilon, power_of_two(2.0**-20))
        values = noise.add(randomness, programs.truncation("positive").value(tau, 0.01, noise.step))
        return Estimate.around(values, 1.0, 1.0, values)


def test_a_threshold_read_off_the_data_by_a_new_mechanism(monkeypatch):
    monkeypatch.setitem(MECHANISMS, "largest-load", LargestLoad)
    found = broken(audited("largest-load", jobs.PLAIN))[EXACT]
    assert "departs" not in found.detail
    assert len(found.counterexample.units.owners) == 2


def test_gamma_doubled(monkeypatch):
    def doubled(original, *, gamma, **rest):
        return original(gamma=2 * gamma, **rest)

    wrap(monkeypatch, accounting, "smooth_bound", doubled)
    report = audited("rdp_ss")
    assert [f.passed for f in report.findings if f.check == "Rényi divergence"] == [False] * 4


def test_a_solvers_error_that_the_race_does_not_pay_for(monkeypatch):
    wrap(monkeypatch, accounting, "pure_ladder", lambda f, slacks, **rest: f(**rest))
    assert 1 < broken(audited("s4s", jobs.ALGORITHM_1))[EXACT].found < 1.002


SAMPLED = ("exact", "ε on a sample")


@pytest.mark.parametrize("setting", [jobs.ALGORITHM_3, jobs.GAUSSIAN_LADDER])
def test_a_solvers_error_that_the_exact_price_leaves_out(monkeypatch, setting):
    wrap(monkeypatch, accounting, "gaussian_ladder", lambda f, slacks, **rest: f(**rest))
    assert 1 < broken(audited("s4s", setting))[SAMPLED].closeness < 1.002


def test_a_mixture_that_lets_a_user_have_one_sampled_unit(monkeypatch):
    def as_for_one_record(original, *, max_units, sample_rate, **rest):
        sampled = 1 - (1 - sample_rate) ** (max_units or 1)
        return original(max_units=1, sample_rate=sampled, **rest)

    wrap(monkeypatch, accounting, "gaussian_ladder", as_for_one_record)
    violations = broken(audited("s4s", jobs.ALGORITHM_3))
    assert violations[EXACT].found > 1.5
    assert violations[SAMPLED].found > 1.5


def test_a_renyi_cost_in_the_better_direction(monkeypatch):
    def removing_only(ladder, max_units, sample_rate, alpha):
        rungs = _ladders._rungs_of(ladder)
        mixture = Mixture.sampled("gaussian", rungs, max_units, sample_rate, 1e-290)
        return _mixture_renyi._log_moment(mixture, 1 - alpha) / (alpha - 1)

    monkeypatch.setattr(_race, "ladder_renyi", removing_only)
    violations = broken(audited("s4s", jobs.GAUSSIAN_LADDER))
    assert set(violations) == {("exact", "Rényi cost on a sample")}


def test_a_solvers_error_that_auto_does_not_pay_for(monkeypatch):
    monkeypatch.setattr(_threshold, "_sensitivity", lambda moved, norm: moved ** (1 / norm))
    assert 1 < broken(audited("auto", jobs.AT_TAU))[EXACT].found < 1.002


def test_a_wrong_solver_is_harmless_until_it_is_believed(monkeypatch):
    def sloppy(program, tolerance, options):
        asked.append(program)
        return solvers.Solution(np.zeros(program.matrix.shape[1]), np.ones(program.matrix.shape[0]))

    asked, backend = [], solvers.Backend("sloppy", solve_lp=sloppy)
    assert audited("truncation", jobs.PLAIN, solver=backend)
    assert asked
    monkeypatch.setattr(Packing, "certificate", lambda _, x, y: Certificate(x, y, x.sum(), x.sum()))
    assert ("exact", "fall of f") in broken(audited("truncation", jobs.PLAIN, solver=backend))


@pytest.mark.parametrize("mechanism", ["s4s", "pmsja"])
def test_the_sparse_vector_without_its_query_noise(monkeypatch, mechanism):
    wrap(monkeypatch, _sparse_vector, "sparse_vector_scales", lambda f, **k: (f(**k)[0], 0.0))
    assert broken(audited(mechanism, jobs.GROUPS))["exact", "ε of the sparse vector"].found > 10


def test_a_sparse_vector_that_draws_its_query_noise_and_ignores_it(monkeypatch):
    def ignoring(original, scores, limits):
        return original(scores, np.full(len(limits), limits[0]))

    wrap(monkeypatch, _sparse_vector, "first_at_most", ignoring)
    assert "departs" in broken(audited("pmsja", jobs.GROUPS))[EXACT].detail


def test_climb_without_its_query_noise(monkeypatch):
    wrap(monkeypatch, choice, "one_sided_search_scales", lambda f, **k: (f(**k)[0], 0.0))
    assert broken(audited("auto", jobs.PLAIN))["exact", "ε of Climb"].found > 10


def test_an_error_bar_computed_from_a_secret_sigma(monkeypatch):
    def release(self, truncated, randomness):
        noise = self.noise(truncated, truncated.removed)
        values = noise.add(randomness, truncated.totals)
        return Estimate.around(values, noise.reach(0.05), truncated.tau, truncated.weights)

    monkeypatch.setattr(VectorS4S, "release", release)
    violations = broken(audited("s4s", jobs.GROUPS))
    assert violations[EXACT].found == math.inf
    assert "error bars" in violations[EXACT].detail
    assert "width" in violations[STATISTICAL].detail


def test_an_error_bar_computed_from_the_exact_answer(monkeypatch):
    def exact(original, estimate, **keywords):
        return original(replace(estimate, magnitudes=np.abs(estimate.truncated)), **keywords)

    wrap(monkeypatch, Estimate, "intervals", exact)
    assert broken(audited("r2t", jobs.ALGORITHM_2))[EXACT].found == math.inf


def test_a_race_that_skips_a_rung_which_could_win(monkeypatch):
    def rough(original, rungs, offsets, truncation):
        empty = not truncation.rough_bounds([rungs[-1].tau])[1][0]
        return original(rungs[: 1 if empty else None], offsets[: 1 if empty else None], truncation)

    wrap(monkeypatch, _race, "_run", rough)
    assert "departs" in broken(audited("r2t", jobs.PLAIN))[EXACT].detail


def test_scores_that_move_too_far(monkeypatch):
    wrap(monkeypatch, _heaviness, "_score", lambda score, weight, tau: score(2 * weight, tau))
    assert {check for _, check in broken(audited("heaviness", jobs.PLAIN))} == {
        "span of the scores",
        "move of a score",
        "move of the count of users",
    }


def test_a_local_bound_that_forgets_the_new_user(monkeypatch):
    monkeypatch.setattr(_sparse_vector.Truncated, "headroom", lambda *_: 0.0)
    assert set(broken(audited("removal", jobs.PLAIN))) == {("exact", "local bound")}


def test_a_key_threshold_that_is_one_too_low(monkeypatch):
    wrap(monkeypatch, _keys, "key_threshold", lambda f, **k: (f(**k)[0], f(**k)[1] - 1))
    assert "have 0 points from others" in broken(audited("group keys"))[EXACT].detail
