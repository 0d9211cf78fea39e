"""The study file, mapped onto the same objects that Python users build.

A section's keys are the arguments of the class or function that it stands for, so there is no second schema.
"""

import inspect
import os
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

from sccsjax.api import study_text
from sccsjax.api.calls import Call
from sccsjax.api.fit import Fit, fit_call
from sccsjax.api.methods import BUILDERS
from sccsjax.data.series import CaseSeries, series_for
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.design.penalties import Penalty
from sccsjax.design.splines import Spline
from sccsjax.errors import InputError, gather, suggestion
from sccsjax.io.sources import Source
from sccsjax.io.writing import expanded
from sccsjax.output.masking.counts import checked_mask
from sccsjax.output.masking.messages import masked_messages, names_in
from sccsjax.settings import one_of

StudySource = str | os.PathLike[str] | Mapping[str, Any]
_SCALES = ("age", "season", "calendar")
_DEPENDENCE = ("delta", "kernel", "theta")


def fit_study(study: StudySource, data: Source | None = None, *, mask: int | None = None) -> Fit:
    """Fits a study file, or a dict with the same keys. `data`, a frame or a path, replaces the study's own file.

    `mask` is as in `Fit.masked`, and also applies to the warnings and errors of reading and fitting.
    """
    return Study.read(study).fit(data, mask)


@dataclass(frozen=True)
class Study:
    method: str
    source: type
    """CaseSeries or Strata."""
    data: dict[str, Any]
    """The [data] section, with its paths resolved."""
    exposures: list[Exposure]
    options: dict[str, Any]
    each: dict[str, Any] = field(default_factory=dict)
    """The outcomes and subgroups of `fit_each`."""

    @classmethod
    def read(cls, study: StudySource, gather: Callable[..., Sequence[Any]] = gather) -> "Study":
        """With a `gather` that notes faults and gives None, the sections that have faults are left out."""
        if not isinstance(study, str | os.PathLike | Mapping):
            raise InputError(f"the study must be the path of a TOML file or a dict, not {type(study).__name__}.")
        if isinstance(study, Mapping):
            content, folder = dict(study), Path()
        else:
            path = expanded(study, "the study")
            content, folder = study_text.load(path), path.parent
        if "method" not in content:
            raise InputError('the study has no method. Begin it with a line such as: method = "standard"')
        one_of(method := content.pop("method"), BUILDERS, "method")
        source, *takes = _parameters(BUILDERS[method]).values()
        scales = [p.name for p in takes if p.name in _SCALES]
        sections: dict[str, dict[str, inspect.Parameter]] = {"model": {}}
        for p in takes:
            if p.kind != p.VAR_POSITIONAL and p.name not in scales:
                sections.setdefault("dependence" if p.name in _DEPENDENCE else "model", {})[p.name] = p
        known = ["data", *(["exposure"] if source.annotation is CaseSeries else []), *sections, *scales, "each"]
        exposures = content.get("exposure", [])
        if not isinstance(exposures, list):
            raise InputError("write each exposure under [[exposure]], with two brackets.")
        _, each, data, exposures, *options = gather(
            partial(_refuse_unknown, content, known, f"a study of method {method}"),
            partial(_arguments, _parameters(_each), content.get("each", {}), "[each]"),
            partial(_data, source.annotation, content.get("data", {}), folder),
            partial(gather, *(partial(_exposure, exposure) for exposure in exposures)),
            *(partial(_arguments, keys, content.get(name, {}), f"[{name}]") for name, keys in sections.items()),
            *(partial(_time_effect, content[name], name) for name in scales if name in content),
        )
        settings = dict(ChainMap(*filter(None, options)))
        return cls(method, source.annotation, data, list(filter(None, exposures)), settings, each or {})

    @property
    def files(self) -> list[Path]:
        """The data files that the study names."""
        named = [
            value
            for setting in self.data.values()
            for value in (setting.values() if isinstance(setting, dict) else [setting])
        ]
        return [value for value in named if isinstance(value, Path)]

    def fit(self, data: Source | None, mask: int | None) -> Fit:
        if checked_mask(mask) is None:
            return fit_call(self.call(data))
        with masked_messages(mask, names_in(self, data)):
            return fit_call(self.call(data)).masked(mask)

    def call(self, data: Source | None = None) -> Call:
        if self.each:
            raise InputError("with [each] this study is many fits. Use `sccsjax each` or fit_each, or remove [each].")
        settings = dict(self.data)
        file = settings.pop("file", None)
        if data is None and file is None:
            raise InputError("the study names no data. Add `file` under [data], or pass the data.")
        read = partial(series_for, self.exposures) if self.source is CaseSeries else self.source
        checked = read(file if data is None else data, **settings)
        return Call(BUILDERS[self.method], (checked, *self.exposures), self.options)


def _each(outcomes: str | Sequence[str] = (), by: str | Sequence[str] = ()) -> None:
    """The keys of [each]."""


def _data(source: type, section: Any, folder: Path) -> dict[str, Any]:
    def path(name: str, annotation: Any) -> inspect.Parameter:
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    def resolved(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: resolved(file) for name, file in value.items()}
        return folder / expanded(str(value).replace("\\", "/"))

    paths = {"file": str | Path, "events": str | Path, "exposures": str | Path | dict[str, str | Path]}
    takes = {name: p for name, p in _parameters(source).items() if name != "data"}
    paths = {name: kind for name, kind in paths.items() if name == "file" or name in takes}
    settings = _arguments(takes | {name: path(name, kind) for name, kind in paths.items()}, section, "[data]")
    return {name: resolved(value) if name in paths else value for name, value in settings.items()}


def _time_effect(section: Any, name: str) -> dict[str, Any]:
    if isinstance(section, Mapping) and "spline" in section:
        beside = {key: value for key, value in section.items() if key != "spline"}
        return {name: _spline(section["spline"], f"the spline in [{name}]", beside)}
    return {name: _instance(Groups, section, f"[{name}]")}


def _spline(setting: Any, where: str, beside: Mapping[str, Any]) -> Spline:
    """Written as its degrees of freedom, as `true` for a penalty chosen from the data, or as a table."""
    keys = setting if isinstance(setting, Mapping) else {} if setting is True else {"df": setting}
    return _instance(Spline, {**keys, **beside}, where)


def _exposure(section: Any) -> Exposure:
    if isinstance(section, Mapping):
        section = dict(section)
        if "spline" in section:
            section["spline"] = _spline(section["spline"], "the spline in [[exposure]]", {})
        if "penalty" in section:
            keys = section["penalty"] if isinstance(section["penalty"], Mapping) else {"kind": section["penalty"]}
            section["penalty"] = _instance(Penalty, keys, "the penalty in [[exposure]]")
    return _instance(Exposure, section, "[[exposure]]")


def _instance(kind: Callable[..., Any], section: Any, where: str) -> Any:
    return kind(**_arguments(_parameters(kind), section, where))


@cache
def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(function).parameters


def _arguments(takes: Mapping[str, inspect.Parameter], section: Any, where: str) -> dict[str, Any]:
    if not isinstance(section, Mapping):
        raise InputError(f"{where} must be a section with keys, not {section!r}.")

    def argument(name: str) -> Any:
        if name not in section:
            raise InputError(f"{where} needs the key {name!r}.")
        return _checked(takes[name].annotation, section[name], f"{name} in {where}")

    names = [name for name, parameter in takes.items() if name in section or parameter.default is parameter.empty]
    _, *values = gather(partial(_refuse_unknown, section, list(takes), where), *(partial(argument, n) for n in names))
    return dict(zip(names, values, strict=True))


def _refuse_unknown(section: Mapping[str, Any], known: list[str], where: str) -> None:
    if unknown := [key for key in section if key not in known]:
        hints = [suggestion(key, known) if known else "It takes none." for key in unknown]
        raise InputError(*(f"{where} has no key {key!r}. {hint}" for key, hint in zip(unknown, hints, strict=True)))


@cache
def _adapter(annotation: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(annotation)


def _checked(annotation: Any, value: Any, setting: str) -> Any:
    from pydantic import ValidationError

    try:
        return _adapter(annotation).validate_python(value)
    except ValidationError as error:
        expected = dict.fromkeys(detail["msg"].removeprefix("Input should be ") for detail in error.errors())
        raise InputError(f"{setting} cannot be {value!r}. Expected: {'; or '.join(expected)}.") from None
