"""The study file, mapped onto the same objects that Python users build."""

import inspect
import os
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from sccsjax.api import study_toml
from sccsjax.api.calls import Call
from sccsjax.api.fit import Fit, analysis_of, fit_call
from sccsjax.api.methods import BUILDERS
from sccsjax.api.sensitivity import Variant
from sccsjax.api.study_monitor import Monitor
from sccsjax.api.study_sections import (
    NegativeControls,
    each_keys,
    parameters_of,
    read_arguments,
    read_data,
    read_exposure,
    read_monitor,
    read_negative_controls,
    read_time_effect,
    refuse_unknown,
)
from sccsjax.api.study_variants import changed, faults_of_variant, variant_sections
from sccsjax.data.omop.series import OmopSeries
from sccsjax.data.series import CaseSeries, series_for
from sccsjax.data.strata import Strata
from sccsjax.data.subgroups import subgroup
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.design.splines import Spline
from sccsjax.errors import ClusterError, InputError, SccsError, gather, warn
from sccsjax.io.omop.database import Database, is_url
from sccsjax.io.sources import Source
from sccsjax.io.writing import expanded
from sccsjax.output.design_words import describe_data_keys
from sccsjax.output.masking.counts import checked_mask
from sccsjax.output.masking.messages import masked_crashes, masked_messages, names_in
from sccsjax.settings import one_of

StudySource = str | os.PathLike[str] | Mapping[str, Any]
_SCALES = ("age", "season", "calendar")
_DEPENDENCE = ("delta", "kernel", "theta")


def fit_study(study: StudySource, data: Source | None = None, *, mask: int | None = None) -> Fit:
    """Fits the model that a study file describes.

    Args:
        study: The path of a TOML file, or a dict with the same keys.
        data: A frame or a path, which replaces the file that the study names.
        mask: As in `Fit.masked`. It also applies to the warnings and errors of reading and fitting.

    Returns:
        The `Fit`, as the study's method would give it, with any [[variant]] fitted too.

    Raises:
        InputError: The study or its data have faults, which it lists. Or the study has [each]: use `fit_each`.
        ConvergenceError: The solver found no solution.
    """
    with masked_crashes(checked_mask(mask)):
        return Study.read_masked(study, mask).fit(data, mask)


@dataclass(frozen=True)
class Study:
    method: str
    source: type
    """CaseSeries, OmopSeries or Strata."""
    data: dict[str, Any]
    """The [data] section, with its paths resolved. A table may stand in the place of a path."""
    exposures: list[Exposure]
    options: dict[str, Any]
    each: dict[str, Any] = field(default_factory=dict)
    """The outcomes and subgroups of `fit_each`."""
    negative_controls: NegativeControls = field(default_factory=NegativeControls)
    variants: Sequence["StudyVariant"] = ()
    monitor: Monitor | None = None

    @classmethod
    def read(cls, study: StudySource, gather: Callable[..., Sequence[Any]] = gather) -> "Study":
        """With a `gather` that notes faults and gives None, the sections that have faults are left out."""
        return cls._of(*_content(study), gather)

    @classmethod
    def read_masked(cls, study: StudySource, mask: int | None) -> "Study":
        """As `read`. What was given as a study, or as one of its settings, may be data."""
        if mask is None:
            return cls.read(study)
        with masked_messages(mask, names_in(study)):
            content, folder = _content(study)
        with masked_messages(mask, names_in(content) | _vocabulary()):
            return cls._of(content, folder, gather)

    @classmethod
    def _of(cls, content: dict[str, Any], folder: Path, gather: Callable[..., Sequence[Any]]) -> "Study":
        if "method" not in content:
            raise InputError('the study has no method. Begin it with a line such as: method = "standard"')
        main = {key: value for key, value in content.items() if key != "variant"}
        one_of(method := content.pop("method"), BUILDERS, "method")
        source, *parameters = parameters_of(BUILDERS[method]).values()
        scales = [parameter.name for parameter in parameters if parameter.name in _SCALES]
        sections = _sections_of(parameters)
        known = [
            "data",
            *(["exposure"] if source.annotation is CaseSeries else []),
            *sections,
            *scales,
            "each",
            "negative_controls",
            "monitor",
            "variant",
        ]
        kind = _kind_of_data(source.annotation, content.get("data"), method)
        exposures = content.get("exposure", [])
        if not isinstance(exposures, list):
            raise InputError("write each exposure under [[exposure]], with two brackets.")
        _, each_section, controls, monitor, data, exposures, *options = gather(
            partial(refuse_unknown, content, known, f"a study of method {method}"),
            partial(read_arguments, parameters_of(each_keys), content.get("each", {}), "[each]"),
            partial(read_negative_controls, content.get("negative_controls", {})),
            partial(read_monitor, content.get("monitor"), method, folder),
            partial(read_data, kind, content.get("data", {}), folder),
            partial(gather, *(partial(read_exposure, exposure) for exposure in exposures)),
            *(partial(read_arguments, keys, content.get(name, {}), f"[{name}]") for name, keys in sections.items()),
            *(partial(read_time_effect, content[name], name) for name in scales if name in content),
        )
        settings = dict(ChainMap(*filter(None, options)))
        study = cls(method, kind, data, list(filter(None, exposures)), settings, each_section or {}, monitor=monitor)
        if controls is not None and data is not None:
            study = replace(study, negative_controls=controls)
            gather(study._refuse_outcome_among_controls)  # noqa: SLF001
        # A variant would repeat each fault of the main analysis.
        if "variant" not in content or any(part is None for part in (data, *exposures, *options)):
            return study
        (sections_of_variants,) = gather(partial(variant_sections, content["variant"]))
        variants = gather(*(partial(StudyVariant.read, main, keys, folder) for keys in sections_of_variants or ()))
        return replace(study, variants=list(filter(None, variants)))

    @property
    def outcome_key(self) -> str:
        """The key of [data] that names the outcome."""
        return "event" if self.source is CaseSeries else "outcome"

    @property
    def outcome(self) -> object:
        return self.data.get(self.outcome_key, parameters_of(self.source)[self.outcome_key].default)

    def _refuse_outcome_among_controls(self) -> None:
        if self.outcome in self.negative_controls.all:
            raise InputError("[negative_controls] lists the study's own outcome. Take it out.")

    def files(self, data: Source | None = None) -> list[Path]:
        """The data files that the study names, those of the `data` that replace them, and its record of looks."""
        named: list[object] = [expanded(data)] if isinstance(data, str | os.PathLike) and not is_url(data) else []
        for setting in self.data.values():
            named += setting.values() if isinstance(setting, dict) else [setting]
        for database in (self.data["omop"], data) if "omop" in self.data else ():
            if isinstance(database, str | os.PathLike):
                named += Database(database, cohort_table=self.data.get("cohort_table", "cohort")).files
        named += [file for variant in self.variants for file in variant.study.files()]
        named += [self.monitor.record] if self.monitor else []
        return [value for value in named if isinstance(value, Path)]

    def fit(self, data: Source | None, mask: int | None) -> Fit:
        """With its variants. Their warnings are left out where the main analysis has given the same."""
        names = names_in(self, data)
        if self.negative_controls.all:
            warn("This is the outcome's own fit, uncalibrated. For its negative controls, run `sccsjax site`.")
        if self.monitor:
            warn("This fit does not use [monitor], and does not allow for repeated looks. Run `sccsjax monitor`.")
        if checked_mask(mask) is None and not self.variants:
            return fit_call(self.call(data))
        said: set[str] = set()
        with masked_messages(mask, names, said=said):
            main = fit_call(call := self.call(data)).masked(mask)
        variants = []
        for variant in self.variants:
            about = variant.subgroup, describe_data_keys(variant.data_keys, variant.study.data)
            try:
                with masked_messages(mask, names, f"Variant {variant.name!r}: ", set(said)):
                    fit = fit_call(variant.call(self, call, data)).masked(mask)
                variants.append(Variant(variant.name, analysis_of(fit), "", *about))
            except ClusterError:
                raise
            except SccsError as error:
                warn(f"Variant {variant.name!r} was not fitted: {error}")
                variants.append(Variant(variant.name, None, str(error), *about))
        return Fit(analysis_of(main), variants)

    def warn_of_other_analyses(self, command: str) -> None:
        for section, given in (("[[variant]]", self.variants), ("[negative_controls]", self.negative_controls.all)):
            if given:
                warn(f"`{command}` is of the study's main analysis and own outcome. Its {section} is not used.")

    def refuse_each(self) -> None:
        if self.each:
            raise InputError("with [each] this study is many fits. Use `sccsjax each` or fit_each, or remove [each].")

    def source_and_settings(self, data: Source | None) -> tuple[Source, dict[str, Any]]:
        """The file or database, unless `data` replaces it, and the other keys of [data]."""
        settings = dict(self.data)
        named = settings.pop("omop" if self.source is OmopSeries else "file", None)
        if data is None and named is None:
            raise InputError("the study names no data. Add `file` under [data], or pass the data.")
        return named if data is None else data, settings

    def call(self, data: Source | None = None) -> Call:
        self.refuse_each()
        source, settings = self.source_and_settings(data)
        read = partial(series_for, self.exposures) if self.source is CaseSeries else self.source
        return self.call_on(read(source, **settings))

    def call_on(self, checked: CaseSeries | Strata) -> Call:
        return Call(BUILDERS[self.method], (checked, *self.exposures), self.options)


@dataclass(frozen=True)
class StudyVariant:
    name: str
    study: Study
    subgroup: Mapping[str, Sequence[object]]
    data_keys: Sequence[str]
    """Those of [data] that it changes or leaves out."""

    @classmethod
    def read(cls, main: Mapping[str, Any], section: Mapping[str, Any], folder: Path) -> "StudyVariant":
        with faults_of_variant(section["name"]):
            name, content, levels = changed(main, section)
            data, main_data = content.get("data", {}), main.get("data", {})
            study = Study._of(content, folder, gather)  # noqa: SLF001
        keys = [key for key in {**main_data, **data} if data.get(key) is not main_data.get(key)]
        return cls(name, study, levels, keys)

    def call(self, main: Study, main_call: Call, data: Source | None) -> Call:
        """The main analysis has read the data. They are read again only if [data] differs."""
        checked = main_call.data
        if self.data_keys or self.study.source is not main.source:
            checked = self.study.call(None if {"file", "omop"} & {*self.data_keys} else data).data
        return self.study.call_on(subgroup(checked, self.subgroup, self.study.exposures) if self.subgroup else checked)


def _kind_of_data(taken: type, section: object, method: str) -> type:
    """The class that reads [data], for a method that takes this one."""
    if not isinstance(section, Mapping) or "omop" not in section:
        return taken
    if taken is not CaseSeries:
        raise InputError(f"{method} is fitted to strata, and `omop` gives a case series. Choose another method.")
    return OmopSeries


def _vocabulary() -> set[str]:
    """The methods and keys that a message may offer."""
    sections = (
        *BUILDERS.values(),
        CaseSeries,
        OmopSeries,
        Strata,
        Exposure,
        Groups,
        Spline,
        each_keys,
        NegativeControls,
        Monitor,
    )
    return {
        *BUILDERS,
        "model",
        "each",
        "negative_controls",
        "monitor",
        "variant",
        "file",
        *(key for section in sections for key in parameters_of(section)),
    }


def _content(study: StudySource) -> tuple[dict[str, Any], Path]:
    """Its keys, and the folder that its paths start from."""
    if isinstance(study, Mapping):
        return dict(study), Path()
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"the study must be the path of a TOML file or a dict, not {type(study).__name__}.")
    path = expanded(study, "the study")
    content = study_toml.load(path)
    if isinstance(monitor := content.get("monitor"), dict):
        monitor.setdefault("record", f"./{path.stem}.record.json")
    return content, path.parent


def _sections_of(parameters: Sequence[inspect.Parameter]) -> dict[str, dict[str, inspect.Parameter]]:
    """A method's options as the keys of [model] and [dependence]. Exposures and time effects have their sections."""
    sections: dict[str, dict[str, inspect.Parameter]] = {"model": {}}
    for parameter in parameters:
        if parameter.kind != parameter.VAR_POSITIONAL and parameter.name not in _SCALES:
            section = "dependence" if parameter.name in _DEPENDENCE else "model"
            sections.setdefault(section, {})[parameter.name] = parameter
    return sections
