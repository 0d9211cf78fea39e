"""Diagonal dependence between a case's events (the diagonal dependence paper, equation 13).

A case with k >= 2 events contributes

    sum_j log rate(t_j)  -  (k - 2) log D  +  log mean_{r<s} H(t_s - t_r)  -  log Z,

    Z = double integral of rate(s) rate(t) H(|t - s|) over the square of its observation.

The first two terms are those of the standard likelihood. At theta = 0, H is 1 and Z is D squared.
On whole days two events never share a day, so for the Gaussian kernel Z is a sum over pairs of distinct days. The
step kernel's areas allow for that as they are: the band holds delta days on either side of an event.
The edges of the time line cut the square into rectangles, and the band |t - s| <= delta cuts those into polygons.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sccsjax.design.pairs import Recurrences, Squares
from sccsjax.design.timeline import Matrices
from sccsjax.engine.sums import Curvature, Derivatives, Likelihood, Sum, plus
from sccsjax.likelihoods.timeline import before, look_up, risks

GAUSSIAN_REACH = 9.0
"""In units of delta. Past here the Gaussian kernel is 1 to machine precision."""
_KNOTS = 1_024


class PairData(NamedTuple):
    matrices: Matrices
    delta: Any
    """In ticks. It is data, so another value compiles nothing."""
    ticks: Any
    gaps: Any = None
    """For a kernel on whole days: 0, 1, 2, ... up to past its reach."""


def ramp(x: Array) -> Array:
    return jnp.maximum(x, 0) ** 2 / 2


def over_rectangles(twice_integrated: Array) -> Array:
    """The integral of h(|t - s|) over each rectangle, by inclusion and exclusion at its four corners.

    It takes K(|t - s|) at the corners, where K'' = h and K(0) = K'(0) = 0.
    """
    return -jnp.diff(jnp.diff(twice_integrated, axis=-1), axis=-2)


def corner_gaps(edges: Array) -> Array:
    edges = edges.astype(float)
    return jnp.abs(edges[..., :, None] - edges[..., None, :])


@dataclass(frozen=True)
class Step:
    """H is exp(theta) for a gap of at most delta (equation 6)."""

    def log_h(self, theta: Array, gap: Array, delta: Array) -> Array:
        return theta * (gap <= delta)

    def integrals(self, theta: Array, edges: Array, shared: PairData) -> Array:
        """The integral of H over each rectangle: the eight configurations of Appendix 1 in one formula.

        The areas outside and inside the band are added, so that nothing cancels as theta falls without limit.
        """
        gap = corner_gaps(edges)
        beyond = ramp(gap - shared.delta)
        return over_rectangles(beyond) + jnp.exp(theta) * over_rectangles(ramp(gap) - beyond)


@dataclass(frozen=True)
class Gaussian:
    """H is exp(theta exp(-(gap / delta)^2 / 2)) (equation 7)."""

    def log_h(self, theta: Array, gap: Array, delta: Array) -> Array:
        return theta * jnp.exp(-((gap / delta) ** 2) / 2)

    def integrals(self, theta: Array, edges: Array, shared: PairData) -> Array:
        """H - 1 is integrated twice by Gauss-Legendre quadrature up to each knot, and interpolated by cubics."""
        step, (nodes, weights) = GAUSSIAN_REACH / _KNOTS, np.polynomial.legendre.leggauss(3)
        knots = step * np.arange(_KNOTS + 1)
        points = knots[:-1, None] + step * (nodes + 1) / 2
        mass = jnp.expm1(self.log_h(theta, jnp.asarray(points), jnp.ones(()))) * weights[None] * step / 2
        slope, moment = (jnp.cumulative_sum(m.sum(1), include_initial=True) for m in (mass, mass * points))
        value = knots * slope - moment

        x = corner_gaps(edges) / shared.delta
        near = jnp.minimum(x, GAUSSIAN_REACH) / step
        knot = jnp.minimum(near.astype(jnp.int32), _KNOTS - 1)
        u = near - knot
        left = (1 - u) ** 2 * ((1 + 2 * u) * look_up(value, knot) + u * step * look_up(slope, knot))
        right = u**2 * ((3 - 2 * u) * look_up(value, knot + 1) - (1 - u) * step * look_up(slope, knot + 1))
        excess = over_rectangles(left + right + jnp.maximum(x - GAUSSIAN_REACH, 0) * slope[-1])
        length = jnp.diff(edges.astype(float))
        return length[..., :, None] * length[..., None, :] + shared.delta**2 * excess


@dataclass(frozen=True)
class DailyGaussian(Gaussian):
    def integrals(self, theta: Array, edges: Array, shared: PairData) -> Array:
        """The sum of H over each rectangle's pairs of distinct days.

        K(g) = sum over 0 < u < g of (g - u) (H(u) - 1) has H - 1 as its second difference, and 0 at a gap of 0.
        """
        gaps = shared.gaps
        mass = jnp.expm1(self.log_h(theta, gaps, shared.delta)) * (gaps > 0)
        slope, moment = before(mass), before(mass * gaps)
        gap = corner_gaps(edges)
        within_reach = jnp.minimum(gap, len(gaps) - 1).astype(jnp.int32)
        excess = over_rectangles(gap * look_up(slope, within_reach) - look_up(moment, within_reach))
        length = jnp.diff(edges.astype(float))
        same_day = length[..., None] * jnp.eye(length.shape[-1]).reshape((1,) * (length.ndim - 1) + excess.shape[-2:])
        return length[..., :, None] * length[..., None, :] - same_day + excess


KERNELS: dict[str, Step | Gaussian] = {"step": Step(), "gaussian": Gaussian()}


@dataclass(frozen=True)
class Closeness(Likelihood):
    """log mean H over a case's pairs of events (equation 8). The dependence is the last parameter."""

    kernel: Step | Gaussian

    def per_unit(self, tables: Array, shared: PairData, units: Recurrences) -> Array:
        place = jnp.arange(units.day.shape[1])
        is_pair = (place[:, None] < place[None])[None] & (place[None, None] < units.count[:, None, None])
        h = jnp.exp(self.kernel.log_h(tables[-1], corner_gaps(units.day), shared.delta))
        return jnp.log((h * is_pair).sum((1, 2)) / (units.count * (units.count - 1) / 2))

    def curvature(self, shared: PairData) -> Sum:
        return LastParameter(self)


class LastParameter(Curvature):
    def start(self, point: Array, shared: Any) -> tuple[Any, Any]:
        return super().start(point[-1:], shared)

    def finish(self, sums: Derivatives, point: Array, shared: Any) -> Derivatives:
        return jax.tree.map(lambda part: jnp.pad(part, (len(point) - 1, 0)), sums)


@dataclass(frozen=True)
class PairNormaliser(Likelihood):
    """-log Z."""

    kernel: Step | Gaussian

    def tables(self, theta: Array, shared: PairData) -> tuple[Array, Array]:
        return risks(theta[shared.matrices.pattern_terms], shared.matrices), theta[-1]

    def areas(self, dependence: Array, shared: PairData, units: Squares) -> Array:
        return self.kernel.integrals(dependence, units.edges, shared) / shared.ticks**2

    def per_unit(self, tables: tuple[Array, Array], shared: PairData, units: Squares) -> Array:
        rate = look_up(tables[0], units.pattern)
        return -jnp.log((rate[:, :, None] * self.areas(tables[1], shared, units) * rate[:, None, :]).sum((1, 2)))

    def curvature(self, shared: PairData) -> Sum:
        return QuadraticForm(self)


class QuadraticForm(Curvature):
    """The derivatives of -sum log Z, where Z = rate' areas rate and each rate's slope is rate * its covariates."""

    def add(self, sums: Any, tables: Array, shared: PairData, units: Squares, weight: Array) -> Derivatives:
        risk, dependence = self.likelihood.tables(tables, shared)
        rate, covariates = look_up(risk, units.pattern), look_up(shared.matrices.pattern, units.pattern)

        def reach(dependence: Array) -> tuple[Array, Array]:
            areas = self.likelihood.areas(dependence, shared, units)
            return (areas * rate[:, None, :]).sum(2), areas

        def with_slope(dependence: Array) -> Any:
            return jax.jvp(reach, (dependence,), (jnp.ones(()),), has_aux=True)

        (level, slope, areas), (_, bend, _) = jax.jvp(with_slope, (dependence,), (jnp.ones(()),))
        total, rate_slopes = (rate * level).sum(1), rate[..., None] * covariates
        share = weight / total
        means = jnp.c_[2 * (level[..., None] * rate_slopes).sum(1), (rate * slope).sum(1)] / total[:, None]
        partner = share[:, None, None] * (level[..., None] * covariates + areas @ rate_slopes)
        by_terms = 2 * jnp.tensordot(rate_slopes, partner, ((0, 1), (0, 1)))
        crossed = 2 * jnp.tensordot(share[:, None] * slope, rate_slopes, 2)
        second = jnp.block([[by_terms, crossed[:, None]], [crossed[None], (share @ (rate * bend).sum(1))[None, None]]])
        information = second - means.T @ (weight[:, None] * means)
        return plus(sums, Derivatives(-weight @ jnp.log(total), -weight @ means, information))
