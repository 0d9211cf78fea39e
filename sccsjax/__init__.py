"""Self-controlled case series and related case-only designs, on JAX.

The names in `__all__` are the whole public interface. Everything else is private.
"""

from sccsjax import demo, planning, plot, simulate
from sccsjax.api.bootstrap import Bootstrap
from sccsjax.api.each import fit_each
from sccsjax.api.fit import Fit
from sccsjax.api.methods import (
    case_crossover,
    case_time_control,
    conditional_dependence,
    conditional_logit,
    conditional_poisson,
    diagonal_dependence,
    event_dependent_exposure,
    event_dependent_observation,
    scri,
    semiparametric,
    standard,
)
from sccsjax.api.saved import SavedFit, load
from sccsjax.api.study import fit_study
from sccsjax.data.series import CaseSeries
from sccsjax.data.strata import Strata
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.design.penalties import Penalty
from sccsjax.design.person_periods import person_periods
from sccsjax.design.splines import Spline
from sccsjax.engine.placement.resources import resources
from sccsjax.errors import ConvergenceError, InputError, NotApplicableError, SccsError, SccsWarning
from sccsjax.io.examples import load_example

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "CaseSeries",
    "ConvergenceError",
    "Exposure",
    "Fit",
    "Groups",
    "InputError",
    "NotApplicableError",
    "Penalty",
    "SavedFit",
    "SccsError",
    "SccsWarning",
    "Spline",
    "Strata",
    "case_crossover",
    "case_time_control",
    "conditional_dependence",
    "conditional_logit",
    "conditional_poisson",
    "demo",
    "diagonal_dependence",
    "event_dependent_exposure",
    "event_dependent_observation",
    "fit_each",
    "fit_study",
    "load",
    "load_example",
    "person_periods",
    "planning",
    "plot",
    "resources",
    "scri",
    "semiparametric",
    "simulate",
    "standard",
]
