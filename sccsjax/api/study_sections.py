"""The sections of a study file, as the objects and arguments that they stand for.

A section's keys are the arguments of its class or function, so there is no second schema.
"""

import inspect
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from sccsjax.api.study_monitor import Monitor
from sccsjax.data.omop.series import OmopSeries
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.design.penalties import Penalty
from sccsjax.design.splines import Spline
from sccsjax.errors import InputError, gather, suggestion
from sccsjax.io.omop.database import relative_to
from sccsjax.io.sources import is_table
from sccsjax.io.writing import expanded
from sccsjax.settings import quoted

if TYPE_CHECKING:
    from pydantic import TypeAdapter

Instance = TypeVar("Instance")
Parameters = Mapping[str, inspect.Parameter]


def each_keys(
    outcomes: str | Sequence[str] | Sequence[int | Mapping[str, int]] = (), by: str | Sequence[str] = ()
) -> None:
    """The keys of [each]."""


@dataclass(frozen=True)
class NegativeControls:
    """The keys of [negative_controls]."""

    outcomes: Sequence[int] | Sequence[str] = ()
    """Concepts of an OMOP database, or else columns."""
    cohorts: Sequence[int] = ()
    check: bool = False
    """Whether a control that fails an assumption check is left out of the null."""

    def __post_init__(self) -> None:
        if repeated := [
            one for listing in (self.outcomes, self.cohorts) for one, n in Counter(listing).items() if n > 1
        ]:
            raise InputError(f"[negative_controls] lists {repeated[0]!r} more than once. Each control counts once.")

    @property
    def all(self) -> list[object]:
        """Each as the study's own outcome would be written."""
        return [*self.outcomes, *({"cohort": cohort} for cohort in self.cohorts)]


def read_negative_controls(section: object) -> NegativeControls:
    return _instance(NegativeControls, section, "[negative_controls]")


def read_monitor(section: object, method: str, folder: Path) -> Monitor | None:
    if section is None:
        return None
    if method != "scri":
        raise InputError(f'[monitor] compares risk and control windows, so it needs method = "scri", not {method}.')
    monitor = _instance(Monitor, section, "[monitor]")
    return monitor if monitor.record is None else replace(monitor, record=_in_folder(monitor.record, folder))


def read_database(section: Mapping[str, object], folder: Path) -> dict[str, object]:
    """The [data] of a study on an OMOP database."""
    settings, parameters = dict(section), dict(parameters_of(OmopSeries))
    omop, exclude = settings.pop("omop"), settings.pop("exclude", None)
    if not isinstance(omop, str | Path):
        raise InputError("omop in [data] must be a folder, a DuckDB or SQLite file, or a database URL, in quotes.")
    parameters["omop"] = parameters["omop"].replace(default=None)
    settings = read_arguments(parameters, settings, "[data]")
    settings["omop"] = relative_to(folder, str(omop).replace("\\", "/"))
    if exclude is not None:
        settings["exclude"] = exclude if isinstance(exclude, Mapping) else _resolved(exclude, folder)
    return settings


def _resolved(value: object, folder: Path) -> object:
    if isinstance(value, Mapping):
        return {name: _resolved(file, folder) for name, file in value.items()}
    return value if is_table(value) else _in_folder(value, folder)


def _in_folder(path: object, folder: Path) -> Path:
    return folder / expanded(str(path).replace("\\", "/"))


def read_data(source: type, section: object, folder: Path) -> dict[str, object]:
    if source is OmopSeries and isinstance(section, Mapping):
        return read_database(section, folder)

    def path(name: str, annotation: object) -> inspect.Parameter:
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    paths = {"file": str | Path, "events": str | Path, "exposures": str | Path | dict[str, str | Path]}
    paths |= {"exclude": paths["file"], "daily": paths["exposures"]}
    parameters = {name: parameter for name, parameter in parameters_of(source).items() if name != "data"}
    paths = {name: kind for name, kind in paths.items() if name == "file" or name in parameters}
    parameters |= {name: path(name, kind) for name, kind in paths.items()}
    sources = {name: section[name] for name in paths if name in section} if isinstance(section, Mapping) else {}
    if isinstance(section, Mapping):
        section = {**section, **{name: _as_path(source) for name, source in sources.items()}}
    resolved = {name: _resolved(source, folder) for name, source in sources.items()}
    return read_arguments(parameters, section, "[data]") | resolved


def _as_path(source: object) -> object:
    """A table is right wherever a path is, so for checking the settings a path stands in for it."""
    if isinstance(source, Mapping):
        return {name: _as_path(table) for name, table in source.items()}
    return "a table" if is_table(source) else source


def read_time_effect(section: object, name: str) -> dict[str, Groups | Spline]:
    if isinstance(section, Mapping) and "spline" in section:
        beside = {key: value for key, value in section.items() if key != "spline"}
        return {name: _spline(section["spline"], f"the spline in [{name}]", beside)}
    return {name: _instance(Groups, section, f"[{name}]")}


def _spline(setting: object, where: str, beside: Mapping[str, object]) -> Spline:
    """Written as its degrees of freedom, as `true` for a penalty chosen from the data, or as a table."""
    if not isinstance(setting, Mapping):
        setting = {} if setting is True else {"df": setting}
    return _instance(Spline, {**setting, **beside}, where)


def read_exposure(section: object) -> Exposure:
    if isinstance(section, Mapping):
        section = dict(section)
        if "spline" in section:
            section["spline"] = _spline(section["spline"], "the spline in [[exposure]]", {})
        if "penalty" in section:
            keys = section["penalty"] if isinstance(section["penalty"], Mapping) else {"kind": section["penalty"]}
            section["penalty"] = _instance(Penalty, keys, "the penalty in [[exposure]]")
    return _instance(Exposure, section, "[[exposure]]")


def _instance(kind: Callable[..., Instance], section: object, where: str) -> Instance:
    return kind(**read_arguments(parameters_of(kind), section, where))


@cache
def parameters_of(function: Callable[..., object]) -> Parameters:
    return inspect.signature(function).parameters


def read_arguments(parameters: Parameters, section: object, where: str) -> dict[str, object]:
    if not isinstance(section, Mapping):
        raise InputError(f"{where} must be a section with keys, not {quoted(section)}.")

    def argument(name: str) -> object:
        if name not in section:
            raise InputError(f"{where} needs the key {name!r}.")
        return _checked(parameters[name].annotation, section[name], f"{name} in {where}")

    names = [name for name, parameter in parameters.items() if name in section or parameter.default is parameter.empty]
    check_keys = partial(refuse_unknown, section, list(parameters), where)
    _, *values = gather(check_keys, *(partial(argument, name) for name in names))
    return dict(zip(names, values, strict=True))


def refuse_unknown(section: Mapping[str, object], known: list[str], where: str) -> None:
    if unknown := [key for key in section if key not in known]:
        hints = [suggestion(key, known) if known else "It takes none." for key in unknown]
        raise InputError(*(f"{where} has no key {key!r}. {hint}" for key, hint in zip(unknown, hints, strict=True)))


@cache
def _adapter(annotation: type) -> "TypeAdapter[object]":
    from pydantic import TypeAdapter

    return TypeAdapter(annotation)


def _checked(annotation: type, value: object, setting: str) -> object:
    from pydantic import ValidationError

    try:
        return _adapter(annotation).validate_python(value)
    except ValidationError as error:
        expected = dict.fromkeys(detail["msg"].removeprefix("Input should be ") for detail in error.errors())
        raise InputError(f"{setting} cannot be {quoted(value)}. Expected: {'; or '.join(expected)}.") from None
