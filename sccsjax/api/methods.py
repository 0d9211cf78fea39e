"""The public methods. Each is a builder from `models` whose model is solved, so that the caller gets a `Fit`."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

from sccsjax.api.calls import Call, method_name
from sccsjax.api.fit import Fit, fit_call
from sccsjax.models.case_crossover import case_crossover_model
from sccsjax.models.case_time_control import case_time_control_model
from sccsjax.models.conditional_logit import conditional_logit_model
from sccsjax.models.conditional_poisson import conditional_poisson_model
from sccsjax.models.dependence import conditional_dependence_model, diagonal_dependence_model
from sccsjax.models.event_dependent_exposure import event_dependent_exposure_model
from sccsjax.models.event_dependent_observation import event_dependent_observation_model
from sccsjax.models.model import Model
from sccsjax.models.scri import scri_model
from sccsjax.models.semiparametric import semiparametric_model
from sccsjax.models.standard import standard_model

Arguments = ParamSpec("Arguments")

BUILDERS: dict[str, Callable[..., Model]] = {}
"""By the name that a study file gives as `method`."""

_SHARED_ARGUMENTS = {
    "series": "The cases, with their observation and events.",
    "exposures": "Each `Exposure`, with its risk windows.",
    "age": "`Groups` or a `Spline` of age. With dates it needs the series' `birth`.",
    "season": "`Groups` or a `Spline` of the day of the year. It needs dates.",
    "calendar": "`Groups` or a `Spline` of calendar time.",
    "interactions": "Pairs of exposures' names. Each pair of their windows gets a term for the days that they share.",
    "strata": "The rows, and the stratum that each belongs to.",
    "formula": 'The covariates as in R, such as `"drug + log(dose) + C(site)"`.',
    "cluster": "Columns, or words of `stratify`, that group whole strata. The default variance is then the sandwich "
    "over these clusters, and the bootstrap draws them.",
    "curves": 'The ratios to report for columns or terms, as in `{"temp": {"reference": 18, "at": [25, 30]}}`.',
    "tests": "Columns or terms, each of which is tested in the printed result. A list among them is tested together.",
    "firth": "Adds Firth's penalty, which keeps every estimate finite. The intervals are then the profile ones.",
}
_RESULT = """Returns:
    The `Fit`. Print it, or read its `table()`. A term with no finite estimate is no error: its `status` says why.

Raises:
    InputError: The data or the settings have faults, or do not suit this method. It lists them.
    ConvergenceError: The solver found no solution.
"""


def method(builder: Callable[Arguments, Model]) -> Callable[Arguments, Fit]:
    """The function that users call. The builder `x_model` gives `x`, which is also a `method` of the study file."""
    name = method_name(builder)

    @wraps(builder)
    def fit(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Fit:
        return fit_call(Call(builder, args, kwargs))

    BUILDERS[name] = builder
    fit.__dict__["__signature__"] = inspect.signature(builder).replace(return_annotation=Fit)
    fit.__name__, fit.__qualname__, fit.__module__, fit.__doc__ = name, name, __name__, _help(builder)
    return fit


def _help(builder: Callable[..., Model]) -> str:
    """A builder's docstring ends with the arguments that only it has. Those that many share are described here."""
    description, _, particular = (inspect.getdoc(builder) or "").partition("\n\nArgs:\n")
    shared = [
        f"    {'*' * (parameter.kind is parameter.VAR_POSITIONAL)}{name}: {_SHARED_ARGUMENTS[name]}"
        for name, parameter in inspect.signature(builder).parameters.items()
        if name in _SHARED_ARGUMENTS
    ]
    arguments = "\n".join(["Args:", *shared, particular]).rstrip()
    return "\n\n".join([description, arguments, _RESULT])


standard = method(standard_model)
scri = method(scri_model)
semiparametric = method(semiparametric_model)
event_dependent_exposure = method(event_dependent_exposure_model)
event_dependent_observation = method(event_dependent_observation_model)
diagonal_dependence = method(diagonal_dependence_model)
conditional_dependence = method(conditional_dependence_model)
conditional_poisson = method(conditional_poisson_model)
conditional_logit = method(conditional_logit_model)
case_crossover = method(case_crossover_model)
case_time_control = method(case_time_control_model)
