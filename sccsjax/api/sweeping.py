"""The calls of a sweep: one for each value of an argument of the method, or of a setting of one exposure."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sccsjax.api.calls import Call
from sccsjax.design.exposure import Exposure
from sccsjax.errors import InputError
from sccsjax.settings import listed, one_of

SweptValues = Sequence[object] | Mapping[str, Sequence[object]]
"""The mapping names the one exposure that they are for."""

_WINDOWS = ("windows", "washout", "control")
_OF_EXPOSURE = (*_WINDOWS, "join", "overlap")


class Sweep(NamedTuple):
    name: str
    effect: str
    """The one whose terms it changes, if any has that name."""
    values: tuple[Any, ...]
    calls: list[Call]

    @classmethod
    def of(cls, call: Call, setting: Mapping[str, object]) -> "Sweep":
        if len(setting) != 1:
            raise _not_one_list()
        ((name, given),) = setting.items()
        if not (names := [*inspect.getfullargspec(call.builder).kwonlyargs, *_OF_EXPOSURE * bool(call.exposures)]):
            raise InputError(f"{call.method} has no keyword-only argument to sweep.")
        one_of(name, names, "the argument to sweep")
        exposure, given = _exposure_and_values(call, name, given) if name in _OF_EXPOSURE else (None, given)
        if not (values := listed(given)):
            raise _not_one_list()
        if exposure is None:
            return cls(name, name, values, [call.changed(**{name: value}) for value in values])
        return cls(name, exposure.name, values, [_with_setting(call, exposure, name, value) for value in values])


def _not_one_list() -> InputError:
    return InputError("sweep takes one argument with a list of values, such as delta=[7, 14, 28].")


def _exposure_and_values(call: Call, name: str, given: object) -> tuple[Exposure, object]:
    exposures = {exposure.name: exposure for exposure in call.exposures}
    if isinstance(given, Mapping) and len(given) == 1:
        ((chosen, values),) = given.items()
        one_of(chosen, exposures, "the exposure to sweep")
        return exposures[chosen], values
    if len(exposures) > 1 or isinstance(given, Mapping):
        raise InputError(f"name the one exposure to sweep, as in {name}={{{next(iter(exposures))!r}: [...]}}.")
    return call.exposures[0], given


def _with_setting(call: Call, exposure: Exposure, name: str, value: Any) -> Call:
    """One window stands for a list of it alone."""
    if name in _WINDOWS and listed(value) and all(len(listed(edge)) == 1 for edge in listed(value)):
        value = value if any(isinstance(edge, Mapping) for edge in listed(value)) else [value]
    changed = replace(exposure, **{name: value})
    return call._replace(args=tuple(changed if argument is exposure else argument for argument in call.args))
