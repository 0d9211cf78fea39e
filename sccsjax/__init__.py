"""Self-controlled case series and related case-only designs, on JAX.

The names in `__all__` are the whole public interface. Everything else is private. Each is imported when it is
first used, so that what needs no JAX does not wait for it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sccsjax.errors import ConvergenceError, InputError, NotApplicableError, SccsError, SccsWarning

if TYPE_CHECKING:
    from sccsjax import demo, evidence, monitor, planning, plot, simulate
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
    from sccsjax.api.negative_controls import fit_controls
    from sccsjax.api.saved import SavedFit, load
    from sccsjax.api.study import fit_study
    from sccsjax.data.omop.series import OmopSeries
    from sccsjax.data.series import CaseSeries
    from sccsjax.data.strata import Strata
    from sccsjax.design.exposure import Exposure
    from sccsjax.design.groups import Groups
    from sccsjax.design.penalties import Penalty
    from sccsjax.design.person_periods import person_periods
    from sccsjax.design.splines import Spline
    from sccsjax.engine.placement.resources import resources
    from sccsjax.io.examples import load_example

__version__ = "0.2.0"

__all__ = [
    "Bootstrap",
    "CaseSeries",
    "ConvergenceError",
    "Exposure",
    "Fit",
    "Groups",
    "InputError",
    "NotApplicableError",
    "OmopSeries",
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
    "evidence",
    "fit_controls",
    "fit_each",
    "fit_study",
    "load",
    "load_example",
    "monitor",
    "person_periods",
    "planning",
    "plot",
    "resources",
    "scri",
    "semiparametric",
    "simulate",
    "standard",
]

_SUBMODULES = ("demo", "evidence", "monitor", "planning", "plot", "simulate")
_NAMES_BY_MODULE = {
    "sccsjax.api.bootstrap": ("Bootstrap",),
    "sccsjax.api.each": ("fit_each",),
    "sccsjax.api.fit": ("Fit",),
    "sccsjax.api.methods": (
        "case_crossover",
        "case_time_control",
        "conditional_dependence",
        "conditional_logit",
        "conditional_poisson",
        "diagonal_dependence",
        "event_dependent_exposure",
        "event_dependent_observation",
        "scri",
        "semiparametric",
        "standard",
    ),
    "sccsjax.api.negative_controls": ("fit_controls",),
    "sccsjax.api.saved": ("SavedFit", "load"),
    "sccsjax.api.study": ("fit_study",),
    "sccsjax.data.omop.series": ("OmopSeries",),
    "sccsjax.data.series": ("CaseSeries",),
    "sccsjax.data.strata": ("Strata",),
    "sccsjax.design.exposure": ("Exposure",),
    "sccsjax.design.groups": ("Groups",),
    "sccsjax.design.penalties": ("Penalty",),
    "sccsjax.design.person_periods": ("person_periods",),
    "sccsjax.design.splines": ("Spline",),
    "sccsjax.engine.placement.resources": ("resources",),
    "sccsjax.io.examples": ("load_example",),
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return import_module(f"{__name__}.{name}")
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(import_module(module), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
