"""Where a design's terms go: on the cumulative table that all cases share, or into the patterns of their segments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.stored_cohort import AnyCohort
from sccsjax.design.design import Design
from sccsjax.design.layers import Layer
from sccsjax.design.scales import Scale, TimeEffect
from sccsjax.packing.grid import Grid


@dataclass(frozen=True)
class Layout:
    design: Design
    tabled: TimeEffect
    """The time effect that is accumulated on the grid. All others cut segments."""
    grid: Grid

    @classmethod
    def of(cls, design: Design, cohort: AnyCohort) -> "Layout":
        """With the first time effect on the grid."""
        tabled = design.effects[0] if design.effects else TimeEffect.constant(Scale.observed("calendar", cohort))
        return cls(design, tabled, Grid.of(tabled))

    @classmethod
    def flat(cls, design: Design, cohort: AnyCohort) -> "Layout":
        """With every time effect cutting segments, and none on the grid."""
        return replace(cls.of(replace(design, effects=()), cohort), design=design)

    @cached_property
    def cutting_effects(self) -> list[TimeEffect]:
        return [effect for effect in self.design.effects if effect is not self.tabled]

    @cached_property
    def layers(self) -> list[Layer]:
        """Whatever cuts segments, in the order of its terms."""
        times = [Layer(effect.terms, effect.basis, effect.spans) for effect in self.cutting_effects]
        return [*self.design.exposures, *times, *self.design.probes]

    @cached_property
    def grid_terms(self) -> Int[np.ndarray, " grid_terms"]:
        return np.array([j for source, places in self.design.sources() if source is self.tabled for j in places], int)

    @cached_property
    def pattern_terms(self) -> Int[np.ndarray, " pattern_terms"]:
        return np.delete(np.arange(len(self.design.terms)), self.grid_terms)

    @cached_property
    def level_basis(self) -> Float[np.ndarray, "levels terms"]:
        """For each level of each layer, its row of the pattern matrix, the products aside. It is block diagonal."""
        corners = np.cumsum([(0, 0), *(layer.basis.shape for layer in self.layers)], axis=0)
        basis = np.zeros(corners[-1])
        for layer, (top, left), (bottom, right) in zip(self.layers, corners[:-1], corners[1:], strict=True):
            basis[top:bottom, left:right] = layer.basis
        return basis

    def count_cuts(self, cohort: Cohort) -> int:
        """Those that the time effects would make. Too many are refused, before any is made."""
        cuts = sum(effect.crossings(cohort) for effect in self.cutting_effects)
        limits.check(cuts, limits.ALL_SEGMENTS, "segments in all cases", "Use wider groups, or fewer time effects.")
        return cuts
