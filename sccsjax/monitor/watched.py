"""Which studies can be watched, and the design that every look is held to."""

import json
from collections.abc import Iterator
from typing import Any

from sccsjax.api.plain_settings import differences, plain, shown
from sccsjax.api.study import Study
from sccsjax.api.study_monitor import Monitor
from sccsjax.api.study_sections import parameters_of
from sccsjax.data.clock import Clock
from sccsjax.data.restrictions import checked_ranges
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.errors import InputError
from sccsjax.io.digests import chosen_fields, without_defaults
from sccsjax.settings import is_number, listed

_ONE_TEST = "one test has one ratio, for all doses and cases"
_REFUSED_IN_DATA = {
    "weight": "each event is followed from look to look by its own case",
    "fractional": "looks are taken on whole days",
    "in_use": "the drug's last day moves as the database grows",
}
_REFUSED_IN_MODEL = {
    "firth": "the test is exact, and needs no penalty",
    "interactions": "it watches one exposure",
    "end_probe": "it compares windows alone",
}
_WHERE_AND_HOW_STORED = (
    *("file", "events", "exposures", "omop", "schema", "cohort_table", "cohort_schema"),
    *("date_format", "encoding", "decimal", "sheet"),
)


def monitor_of(study: Study) -> Monitor:
    """Its [monitor], once all else in the study is known to suit a sequential test."""
    if study.monitor is None:
        raise InputError('the study has no [monitor]. Add that section, with max_events, to one of method = "scri".')
    if faults := [*_study_faults(study), *_ratio_faults(study, study.monitor)]:
        raise InputError(*faults)
    study.warn_of_other_analyses("monitor")
    return study.monitor


def time_settings(study: Study) -> dict[str, Any]:
    return {scale: study.options[scale] for scale in ("age", "season", "calendar") if scale in study.options}


def _refusal(what: str, reason: str) -> str:
    return f"monitor cannot use {what}, since {reason}. Take it out."


def _study_faults(study: Study) -> Iterator[str]:
    if study.each:
        yield _refusal("[each]", "each outcome or subgroup needs a study and a record of its own")
    for given, refused in ((study.data, _REFUSED_IN_DATA), (study.options, _REFUSED_IN_MODEL)):
        yield from (_refusal(f"`{key}`", reason) for key, reason in refused.items() if given.get(key))
    if len(study.exposures) != 1:
        yield f"monitor watches one exposure, with none to adjust for, and the study has {len(study.exposures)}."
    else:
        yield from _exposure_faults(study.exposures[0])


def _exposure_faults(exposure: Exposure) -> Iterator[str]:
    for key in ("by", "by_dose", "value", "spline", "penalty"):
        if getattr(exposure, key):
            yield _refusal(f"the exposure's `{key}`", _ONE_TEST)
    if not exposure.control:
        yield "monitor needs an exposure with control windows, such as control = [[43, 84]]."
    if all(window.ends_early for window in exposure.term_windows):
        yield "monitor needs a risk window, which starts on day 0 or later."
    for window in (*exposure.term_windows, *exposure.control_windows):
        name = f"the window {window.full_label(Clock(dates=False))}"
        if not window.is_fixed:
            yield f"monitor cannot tell when {name} has passed. Count both of its ends in days from the dose."
        if "last" in window.doses:
            yield f"monitor cannot use {name}, since a later dose would change which is the last. Number the dose."
        if window.kind == "windows" and window.starts_early and not window.ends_early:
            yield f"{name} is partly before the dose. For monitor, split it into a pre-exposure and a risk window."


def _ratio_faults(study: Study, monitor: Monitor) -> Iterator[str]:
    for scale, ratios in (monitor.ratios or {}).items():
        groups = study.options.get(scale)
        is_monthly = scale == "season" and isinstance(groups, Groups) and groups.every == "month"
        if not isinstance(groups, Groups) or groups.by or (groups.cuts is None and not is_monthly):
            yield f"the {scale} ratios in [monitor] need groups that no data can move: [{scale}] with cuts and no `by`."
        elif len(ratios) != (count := 12 if is_monthly else len(listed(groups.cuts)) + (scale != "season")):
            yield (
                f"[monitor] has {len(ratios)} {scale} ratios, but [{scale}] makes {count} groups. Give one for each "
                "group, the first included."
            )


def design_of(study: Study, monitor: Monitor, clock: Clock) -> dict[str, Any]:
    """Settings at their default are left out, so that a release can add one. The test's own are always written."""
    test = {key: getattr(monitor, key) for key in ("max_events", "alpha", "min_events", "rho")}
    sections = {
        "monitor": test | chosen_fields(monitor) | {"record": None, "ratios": monitor.ratios or None},
        "data": _data(study) | {"times": "ages" if clock.times_are_ages else "dates" if clock.dates else "day numbers"},
        "exposure": _exposure(study.exposures[0]),
    }
    return plain(sections | time_settings(study))


def _data(study: Study) -> dict[str, Any]:
    defaults = {name: parameter.default for name, parameter in parameters_of(study.source).items()}
    chosen = {key: value for key, value in study.data.items() if key not in _WHERE_AND_HOW_STORED}
    if (exclude := chosen.get("exclude")) is not None and not isinstance(exclude, dict):
        chosen["exclude"] = "a table"
    ranges = checked_ranges(chosen.get("period"))
    chosen["period"] = sorted([edge if is_number(edge) else str(edge)[:10] for edge in pair] for pair in ranges)
    return {key: value for key, value in without_defaults(chosen, defaults).items() if value}


def _exposure(exposure: Exposure) -> dict[str, Any]:
    """Its name, and the order of its windows, make no difference."""
    windows = {kind: sorted(plain(getattr(exposure, kind)), key=json.dumps) for kind in ("windows", "control")}
    columns = {"start": exposure.columns.starts or None, "end": exposure.columns.ends or None}
    return chosen_fields(exposure) | windows | columns | {"name": None}


def refuse_changed(recorded: dict[str, Any], design: dict[str, Any]) -> None:
    found = differences(recorded, design)
    if changed := [f"{' '.join(path)} was {shown(was)} and is now {shown(now)}" for path, was, now in found]:
        raise InputError(
            f"the design differs from the record's: {'; '.join(changed)}. The chance of a false signal holds only for "
            "a design that is fixed beforehand. Change it back."
        )
