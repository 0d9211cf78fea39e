"""The terms of a case series model, and how they are laid out."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sccsjax import limits
from sccsjax.data.cohort import Cohort
from sccsjax.data.stored import AnyCohort
from sccsjax.design.grid import Grid
from sccsjax.design.layers import Layer
from sccsjax.design.penalties import Shrinkage
from sccsjax.design.scales import Scale, TimeEffect
from sccsjax.design.settings import listed, one_of
from sccsjax.design.terms import Curve, Term
from sccsjax.errors import InputError

Interactions = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Design:
    """Exposures and time effects. The main time effect is accumulated on the grid; the others cut segments."""

    exposures: Sequence[Layer]
    main: TimeEffect
    others: Sequence[TimeEffect]
    grid: Grid
    products: Sequence[tuple[int, int]] = ()
    """Pairs of exposure terms whose product is a term too. These come last."""
    probes: Sequence[Layer] = ()
    """Further terms, with which an assumption is checked. They follow the time effects."""

    @classmethod
    def of(
        cls,
        cohort: AnyCohort,
        exposures: Sequence[Layer],
        effects: Sequence[TimeEffect],
        interactions: Interactions = (),
    ) -> "Design":
        main, *others = effects or [TimeEffect.constant(Scale.observed("calendar", cohort))]
        design = cls(exposures, main, others, Grid.of(main), _products(exposures, interactions))
        limits.check(len(design.terms), limits.PARAMETERS, "parameters", "Use fewer windows or wider groups.")
        return design

    def check_segments(self, cohort: Cohort) -> int:
        """Counts the cuts that the time effects would make, before any is made."""
        cuts = sum(effect.crossings(cohort) for effect in self.others)
        limits.check(cuts, limits.ALL_SEGMENTS, "segments in all cases", "Use wider groups, or fewer time effects.")
        return cuts

    def flat(self) -> "Design":
        """The same terms, with every time effect cutting segments and none on the grid."""
        constant, others = TimeEffect.constant(self.main.scale), [e for e in self.effects if not e.is_placeholder]
        return replace(self, main=constant, others=others, grid=Grid.of(constant))

    def centred(self, cohort: AnyCohort) -> "Design":
        """With each quantity counted from its middle, where its origin cancels. Far from 0 it would lose digits."""
        firsts = np.cumsum([0, *(len(layer.terms) for layer in self.exposures)])
        pairs = zip(self.exposures, firsts, strict=False)
        multiplied = set(itertools.chain(*self.products))
        return replace(self, exposures=[layer if j in multiplied else layer.centred(cohort) for layer, j in pairs])

    @property
    def effects(self) -> list[TimeEffect]:
        return [self.main, *self.others]

    @property
    def _sources(self) -> list[Layer | TimeEffect]:
        return [*self.exposures, *self.effects, *self.probes]

    @cached_property
    def terms(self) -> list[Term]:
        terms = [term for source in self._sources for term in source.terms]
        return terms + [terms[j].times(terms[k]) for j, k in self.products]

    @property
    def penalties(self) -> list[Shrinkage]:
        firsts = np.cumsum([0, *(len(source.terms) for source in self._sources)])
        pairs = zip(self._sources, firsts, strict=False)
        return [own._replace(terms=own.terms + first) for source, first in pairs for own in source.penalties]

    def curves(self) -> dict[str, Curve]:
        """A time effect that was left with no terms has one too, which is 1 throughout."""
        smooth = {layer.terms[0].effect: layer.curve for layer in self.exposures if layer.curve}
        return smooth | {effect.scale.name: effect.curve for effect in self.effects if not effect.is_placeholder}

    @cached_property
    def layers(self) -> list[Layer]:
        times = [Layer(effect.terms, effect.basis, effect.spans) for effect in self.others]
        return [*self.exposures, *times, *self.probes]

    @cached_property
    def grid_terms(self) -> np.ndarray:
        return sum(len(layer.terms) for layer in self.exposures) + np.arange(len(self.main.terms))

    @cached_property
    def level_basis(self) -> np.ndarray:
        """For each level of each layer, its row of the pattern matrix, the products aside."""
        corners = np.cumsum([(0, 0), *(layer.basis.shape for layer in self.layers)], axis=0)
        whole = np.zeros(corners[-1])
        for layer, first, last in zip(self.layers, corners[:-1], corners[1:], strict=True):
            whole[first[0] : last[0], first[1] : last[1]] = layer.basis
        return whole


def _products(exposures: Sequence[Layer], interactions: Interactions) -> list[tuple[int, int]]:
    effects = [term.effect for layer in exposures for term in layer.terms]
    products: list[tuple[int, int]] = []
    for pair in map(listed, listed(interactions)):
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f'interactions must be pairs of exposures, such as [["a", "b"]], not {interactions!r}.')
        for name in pair:
            one_of(name, dict.fromkeys(effects), "an exposure in interactions")
        left, right = ([j for j, effect in enumerate(effects) if effect == name] for name in pair)
        limits.check(len(left) * len(right), limits.PARAMETERS, "interaction terms", "Use fewer windows or levels.")
        products += itertools.product(left, right)
    return products
