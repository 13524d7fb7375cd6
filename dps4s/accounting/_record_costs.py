"""What one record costs: in ε, in Rényi divergence, and as a pair of output distributions."""

from functools import lru_cache

from dps4s.accounting._amplification import Rung, gaussian_cost, laplace_cost
from dps4s.accounting._conversions import randomised_response_rho
from dps4s.accounting._mixtures import Family, Mixture
from dps4s.accounting._records import (
    ApproximateDP,
    ConcentratedDP,
    Gaussian,
    Laplace,
    PureDP,
    Record,
    RenyiDP,
    SampledGaussian,
    SampledLaplace,
)
from dps4s.accounting._rounding import Precise, precise, round_up


def shift_of(record: Record) -> Precise:
    """The sensitivity over the noise scale, with no gain from sampling."""
    match record:
        case Laplace(scale=scale, sensitivity=size) | Gaussian(sigma=scale, sensitivity=size):
            return precise().mpf(size) / scale
        case SampledLaplace(scale=scale) | SampledGaussian(sigma=scale):
            return precise().mpf(min(record.tau, record.max_units)) / scale
    raise TypeError(f"{record} has no noise scale")


@lru_cache(maxsize=4096)
def plain_epsilon(record: Record) -> float | None:
    """The ε that a record has without any spare δ, if it has one."""
    match record:
        case PureDP() | ApproximateDP():
            return record.epsilon
        case Laplace():
            return round_up(shift_of(record))
        case SampledLaplace():
            rung = Rung(record.tau, 0, record.scale)
            amplified = laplace_cost(rung, record.max_units, record.sample_rate)
            return min(amplified, round_up(shift_of(record)))
    return None


def rho_of(record: Record, alpha: float) -> Precise:
    mp = precise()
    bounds = []
    if epsilon := plain_epsilon(record):
        bounds.append(mp.mpf(epsilon))
        # Plain Laplace noise has an exact cost below, which this never beats.
        if not isinstance(record, Laplace):
            bounds.append(randomised_response_rho(epsilon, alpha))
    if isinstance(record, Laplace | SampledLaplace):
        # Mironov (2017), with the leading 1 taken out of the logarithm.
        shift, order = shift_of(record), mp.mpf(alpha) - 1
        excess = alpha * mp.expm1(order * shift) + order * mp.expm1(-alpha * shift)
        bounds.append(mp.log1p(excess / (alpha + order)) / order)
    if isinstance(record, Gaussian | SampledGaussian):
        bounds.append(alpha * shift_of(record) ** 2 / 2)
    if isinstance(record, SampledGaussian):
        rung = Rung(record.tau, 0, record.sigma)
        bounds.append(mp.mpf(gaussian_cost([rung], alpha, record.max_units, record.sample_rate)))
    if isinstance(record, ConcentratedDP):
        bounds.append(mp.mpf(record.rho) * alpha)
    if isinstance(record, RenyiDP) and alpha <= record.alpha:
        bounds.append(mp.mpf(record.rho))
    return min(bounds, default=mp.inf)


def mixture_of(record: Record, rarest: float) -> Mixture:
    family: Family = "laplace" if isinstance(record, Laplace | SampledLaplace) else "gaussian"
    match record:
        case SampledLaplace(scale=scale) | SampledGaussian(sigma=scale):
            rungs = [Rung(record.tau, 0, scale)]
            return Mixture.sampled(family, rungs, record.max_units, record.sample_rate, rarest)
    return Mixture.shifted(family, round_up(shift_of(record)), rarest)
