"""Generators of data with a known answer, and simulation studies of them."""

from sccsjax.simulate.cases import Cases
from sccsjax.simulate.omop import write_omop
from sccsjax.simulate.pairs import EventDependentPairs, FrailtyPairs, PlanarPairs
from sccsjax.simulate.panel import Panel
from sccsjax.simulate.protocols.writing import write_protocol
from sccsjax.simulate.rare_cohort import RareOutcome
from sccsjax.simulate.results import Simulation
from sccsjax.simulate.runner import study
from sccsjax.simulate.study_power import power

__all__ = [
    "Cases",
    "EventDependentPairs",
    "FrailtyPairs",
    "Panel",
    "PlanarPairs",
    "RareOutcome",
    "Simulation",
    "power",
    "study",
    "write_omop",
    "write_protocol",
]
