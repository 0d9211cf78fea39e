"""Where a design's terms go: on the cumulative table that all cases share, or into the patterns of their segments."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from jaxtyping import Float, Int

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.axes import busiest
from sccsjax.design.design import Design
from sccsjax.design.layers import Layer
from sccsjax.design.scales import Scale, TimeEffect
from sccsjax.packing.grid import Grid


@dataclass(frozen=True)
class Layout:
    design: Design
    tabled: TimeEffect
    """The sum of the time effects that are accumulated on the grid."""
    grid: Grid
    cutting_effects: Sequence[TimeEffect]
    """The others, which cut segments."""

    @classmethod
    def of(cls, design: Design, cohort: AnyCohort) -> "Layout":
        """With the effects on the grid that would otherwise cut the most segments."""
        if not design.effects:
            return cls.flat(design, cohort)
        effects = {effect.scale.name: effect for effect in design.effects}
        on_grid = list(effects)
        if len(effects) > 1:
            cuts = {name: sum(cohort.per_part(effect.crossings)) for name, effect in effects.items()}
            on_grid = busiest({name: effect.axis for name, effect in effects.items()}, cuts)
        tabled = reduce(TimeEffect.plus, (effects[name] for name in on_grid))
        return cls(design, tabled, Grid.of(tabled), [effects[name] for name in effects if name not in on_grid])

    @classmethod
    def flat(cls, design: Design, cohort: AnyCohort) -> "Layout":
        """With every time effect cutting segments, and none on the grid."""
        constant = TimeEffect.constant(Scale.observed("calendar", cohort))
        return cls(design, constant, Grid.of(constant), design.effects)

    @cached_property
    def layers(self) -> list[Layer]:
        """Whatever cuts segments, in the order of its terms."""
        times = [Layer(effect.terms, effect.basis, effect.spans) for effect in self.cutting_effects]
        return [*self.design.exposures, *times, *self.design.probes]

    @cached_property
    def grid_terms(self) -> Int[np.ndarray, " grid_terms"]:
        cutting = [*self.design.exposures, *self.cutting_effects, *self.design.probes]
        on_grid = [places for source, places in self.design.sources() if not any(source is other for other in cutting)]
        return np.array([j for places in on_grid for j in places], int)

    @cached_property
    def pattern_terms(self) -> Int[np.ndarray, " pattern_terms"]:
        return np.delete(np.arange(len(self.design.terms)), self.grid_terms)

    @cached_property
    def level_basis(self) -> Float[np.ndarray, "levels terms"]:
        """For each level of each layer, its row of the pattern matrix, the products aside. It is block diagonal."""
        advice = "Only a fit by standard or scri takes more, under a lasso or a ridge."
        limits.check(len(self.design.terms), limits.PARAMETERS, "parameters", advice)
        corners = np.cumsum([(0, 0), *(layer.basis.shape for layer in self.layers)], axis=0)
        basis = np.zeros(corners[-1])
        for layer, (top, left), (bottom, right) in zip(self.layers, corners[:-1], corners[1:], strict=True):
            basis[top:bottom, left:right] = layer.dense_basis()
        return basis

    def count_cuts(self, cohort: Cohort) -> int:
        """Those that the time effects would make. Too many are refused, before any is made."""
        cuts = sum(effect.crossings(cohort) for effect in self.cutting_effects)
        limits.check(cuts, limits.ALL_SEGMENTS, "segments in all cases", "Use wider groups, or fewer time effects.")
        return cuts
