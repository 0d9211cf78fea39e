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
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from sccsjax.engine.sums.derivatives import Derivatives
from sccsjax.engine.sums.likelihood import Curvature, Likelihood, Parameters, Pass, PerUnit, Scalar, plus
from sccsjax.engine.sums.passes import Score
from sccsjax.likelihoods.dependence_kernels import DependenceKernel, PerSegment, Rectangles, Step, Width, gaps_between
from sccsjax.likelihoods.rates import PerPattern, look_up, risks
from sccsjax.packing.pairs import Recurrences, Squares
from sccsjax.packing.timeline import Matrices


class PairData(NamedTuple):
    matrices: Matrices
    width: Width
    ticks: Float[Array | np.float64, ""]
    """In a unit of time."""


@dataclass(frozen=True)
class Closeness(Likelihood[PairData, Recurrences[Array], Parameters]):
    """log mean H over a case's pairs of events (equation 8). The dependence is the last parameter."""

    kernel: DependenceKernel

    def per_unit(self, tables: Parameters, shared: PairData, units: Recurrences[Array]) -> PerUnit:
        place = jnp.arange(units.day.shape[1])
        earlier, later = place[None, :, None], place[None, None, :]
        is_pair = (earlier < later) & (later < units.n_events[:, None, None])
        h = jnp.exp(self.kernel.log_h(tables[-1], gaps_between(units.day), shared.width))
        return jnp.log((h * is_pair).sum((1, 2)) / (units.n_events * (units.n_events - 1) / 2))

    def curvature(self, shared: PairData) -> Pass:
        return InLastParameter(self)

    def quick_score(self, shared: PairData) -> Pass:
        return Score(self)


class InLastParameter(Curvature):
    def start(self, point: Parameters, shared: PairData) -> tuple[Parameters, PyTree]:
        return super().start(point[-1:], shared)

    def finish(self, sums: Derivatives[Array], point: Parameters, shared: PairData) -> Derivatives[Array]:
        return jax.tree.map(lambda part: jnp.pad(part, (len(point) - 1, 0)), sums)


@dataclass(frozen=True)
class PairNormaliser(Likelihood[PairData, Squares[Array], tuple[PerPattern, Scalar]]):
    """-log Z, where Z = rate' @ integrals @ rate over a case's segments."""

    kernel: DependenceKernel

    def tables(self, theta: Parameters, shared: PairData) -> tuple[PerPattern, Scalar]:
        return risks(theta[shared.matrices.pattern_terms], shared.matrices), theta[-1]

    def integrals(self, dependence: Scalar, shared: PairData, units: Squares[Array]) -> Rectangles:
        return self.kernel.integrals(dependence, units.edges, shared.width) / shared.ticks**2

    def per_unit(self, tables: tuple[PerPattern, Scalar], shared: PairData, units: Squares[Array]) -> PerUnit:
        risk, dependence = tables
        rate = look_up(risk, units.pattern)
        return -jnp.log((rate[:, :, None] * self.integrals(dependence, shared, units) * rate[:, None, :]).sum((1, 2)))

    def curvature(self, shared: PairData) -> Pass:
        return QuadraticForm(self)

    def quick_score(self, shared: PairData) -> Pass | None:
        return StepScore(self) if isinstance(self.kernel, Step) else None


class StepScore(Score):
    """The score of -sum log Z under the step kernel. Z's slope in a segment's rate is twice its partners."""

    def add(
        self, sums: PyTree, tables: tuple[PerPattern, Scalar], shared: PairData, units: Squares[Array], weight: PerUnit
    ) -> PyTree:
        (risk, dependence), (in_risk, in_dependence) = tables, sums
        rate = look_up(risk, units.pattern)
        partners = partial(Step().partners, edges=units.edges, width=shared.width, rate=rate)
        partner, partner_slope = jax.jvp(partners, (dependence,), (jnp.ones(()),))
        share = weight / (rate * partner).sum(1)
        in_risk = in_risk.at[units.pattern].add(-2 * share[:, None] * partner, mode="promise_in_bounds")
        return in_risk, in_dependence - share @ (rate * partner_slope).sum(1)


class QuadraticForm(Curvature):
    """The derivatives of -sum log Z. A rate's slope is the rate times its covariates, so only H is differentiated."""

    likelihood: PairNormaliser

    def add(
        self, sums: Derivatives[Array], tables: Parameters, shared: PairData, units: Squares[Array], weight: PerUnit
    ) -> Derivatives[Array]:
        risk, dependence = self.likelihood.tables(tables, shared)
        rate, covariates = look_up(risk, units.pattern), look_up(shared.matrices.dense_pattern, units.pattern)

        def partners(dependence: Scalar) -> tuple[PerSegment, Rectangles]:
            """integrals @ rate."""
            integrals = self.likelihood.integrals(dependence, shared, units)
            return (integrals * rate[:, None, :]).sum(2), integrals

        def with_slope(dependence: Scalar) -> PyTree:
            return jax.jvp(partners, (dependence,), (jnp.ones(()),), has_aux=True)

        (partner, partner_slope, integrals), (_, partner_bend, _) = jax.jvp(with_slope, (dependence,), (jnp.ones(()),))
        normaliser = (rate * partner).sum(1)
        rate_slopes = rate[..., None] * covariates
        normaliser_slopes = jnp.c_[2 * (partner[..., None] * rate_slopes).sum(1), (rate * partner_slope).sum(1)]
        means = normaliser_slopes / normaliser[:, None]

        # sum Hessian(Z) / Z, in the terms and in the dependence.
        share = weight / normaliser
        facing = share[:, None, None] * (partner[..., None] * covariates + integrals @ rate_slopes)
        in_terms = 2 * jnp.tensordot(rate_slopes, facing, ((0, 1), (0, 1)))
        crossed = 2 * jnp.tensordot(share[:, None] * partner_slope, rate_slopes, 2)
        in_dependence = share @ (rate * partner_bend).sum(1)
        second = jnp.block([[in_terms, crossed[:, None]], [crossed[None], in_dependence[None, None]]])
        information = second - means.T @ (weight[:, None] * means)
        return plus(sums, Derivatives(-weight @ jnp.log(normaliser), -weight @ means, information))
