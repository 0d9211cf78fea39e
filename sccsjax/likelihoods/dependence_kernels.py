"""The dependence H(|t - s|) between two events, and its integral over each rectangle of a case's square of pairs."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Real

from sccsjax.engine.sums.likelihood import Scalar
from sccsjax.likelihoods.rates import drop_at_edges, look_up, sum_before

GAUSSIAN_REACH = 9.0
"""In units of delta. Past here the Gaussian kernel is 1 to machine precision."""
_KNOTS = 1_024

Ticks = Real[Array, "*units edges"]
PerSegment = Float[Array, "units segments"]
Corners = Float[Array, "*units edges edges"]
Rectangles = Float[Array, "*units segments segments"]


class Width(NamedTuple):
    """It is data, so another value compiles nothing."""

    delta: Float[Array | np.float64, ""]
    """In ticks."""
    gaps: Float[Array | np.ndarray, " gaps"] | None = None
    """For a kernel on whole days: 0, 1, 2, ... up to past its reach."""


def ramp(x: Array) -> Array:
    return jnp.maximum(x, 0) ** 2 / 2


def over_rectangles(twice_integrated: Corners) -> Rectangles:
    """The integral of h(|t - s|) over each rectangle, by inclusion and exclusion at its four corners.

    It takes K(|t - s|) at the corners, where K'' = h and K(0) = K'(0) = 0.
    """
    return -jnp.diff(jnp.diff(twice_integrated, axis=-1), axis=-2)


def gaps_between(times: Ticks) -> Corners:
    times = times.astype(float)
    return jnp.abs(times[..., :, None] - times[..., None, :])


def areas(edges: Ticks) -> Rectangles:
    length = jnp.diff(edges.astype(float))
    return length[..., :, None] * length[..., None, :]


def _beyond_and_within(edges: Ticks, width: Width) -> tuple[Corners, Corners]:
    """The indicators of a gap past delta and of one up to it, each integrated twice."""
    gap = gaps_between(edges)
    beyond = ramp(gap - width.delta)
    return beyond, ramp(gap) - beyond


@dataclass(frozen=True)
class Step:
    """H is exp(theta) for a gap of at most delta (equation 6)."""

    def log_h(self, theta: Scalar, gap: Array, width: Width) -> Array:
        return theta * (gap <= width.delta)

    def integrals(self, theta: Scalar, edges: Ticks, width: Width) -> Rectangles:
        """The eight configurations of Appendix 1 in one formula.

        The areas outside and inside the band are added, so that nothing cancels as theta falls without limit.
        """
        beyond, within = _beyond_and_within(edges, width)
        return over_rectangles(beyond) + jnp.exp(theta) * over_rectangles(within)

    def partners(self, theta: Scalar, edges: Ticks, width: Width, rate: PerSegment) -> PerSegment:
        """integrals @ rate, summed by parts. It is five times sooner, and loses digits where rates differ vastly."""
        beyond, within = _beyond_and_within(edges, width)
        twice_integrated = beyond + jnp.exp(theta) * within
        return -jnp.diff((twice_integrated * drop_at_edges(rate)[:, None, :]).sum(2))


@dataclass(frozen=True)
class Gaussian:
    """H is exp(theta exp(-(gap / delta)^2 / 2)) (equation 7)."""

    def log_h(self, theta: Scalar, gap: Array, width: Width) -> Array:
        return theta * jnp.exp(-((gap / width.delta) ** 2) / 2)

    def integrals(self, theta: Scalar, edges: Ticks, width: Width) -> Rectangles:
        """H - 1 is integrated twice by Gauss-Legendre quadrature up to each knot, and interpolated by cubics."""
        spacing, (nodes, weights) = GAUSSIAN_REACH / _KNOTS, np.polynomial.legendre.leggauss(3)
        knots = spacing * np.arange(_KNOTS + 1)
        points = knots[:-1, None] + spacing * (nodes + 1) / 2
        mass = jnp.expm1(self.log_h(theta, jnp.asarray(points), Width(jnp.ones(())))) * weights[None] * spacing / 2
        slope = jnp.cumulative_sum(mass.sum(1), include_initial=True)
        value = knots * slope - jnp.cumulative_sum((mass * points).sum(1), include_initial=True)

        gap = gaps_between(edges) / width.delta
        place = jnp.minimum(gap, GAUSSIAN_REACH) / spacing
        knot = jnp.minimum(place.astype(jnp.int32), _KNOTS - 1)
        u = place - knot
        from_left = (1 - u) ** 2 * ((1 + 2 * u) * look_up(value, knot) + u * spacing * look_up(slope, knot))
        from_right = u**2 * ((3 - 2 * u) * look_up(value, knot + 1) - (1 - u) * spacing * look_up(slope, knot + 1))
        past_reach = jnp.maximum(gap - GAUSSIAN_REACH, 0) * slope[-1]
        return areas(edges) + over_rectangles(from_left + from_right + past_reach) * width.delta**2


@dataclass(frozen=True)
class DailyGaussian(Gaussian):
    def integrals(self, theta: Scalar, edges: Ticks, width: Width) -> Rectangles:
        """The sum of H over each rectangle's pairs of distinct days.

        K(g) = sum over 0 < u < g of (g - u) (H(u) - 1) has H - 1 as its second difference, and 0 at a gap of 0.
        """
        assert width.gaps is not None
        gaps = jnp.asarray(width.gaps)
        mass = jnp.expm1(self.log_h(theta, gaps, width)) * (gaps > 0)
        slope, moment = sum_before(mass), sum_before(mass * gaps)
        gap = gaps_between(edges)
        within_reach = jnp.minimum(gap, len(gaps) - 1).astype(jnp.int32)
        excess = over_rectangles(gap * look_up(slope, within_reach) - look_up(moment, within_reach))
        length = jnp.diff(edges.astype(float))
        is_diagonal = jnp.expand_dims(jnp.eye(length.shape[-1]), tuple(range(length.ndim - 1)))
        return areas(edges) - length[..., None] * is_diagonal + excess


DependenceKernel = Step | Gaussian
KERNELS: dict[str, DependenceKernel] = {"step": Step(), "gaussian": Gaussian()}
