"""A study's design in words, from its settings. No count and no file's name comes into it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sccsjax.data.clock import Clock
from sccsjax.data.omop.rules import code_words
from sccsjax.data.restrictions import Restrictions
from sccsjax.design.exposure import Exposure
from sccsjax.design.groups import Groups
from sccsjax.design.splines import Spline
from sccsjax.design.window_settings import WindowKind
from sccsjax.output.method_words import METHODS
from sccsjax.output.restriction_words import describe_restrictions
from sccsjax.settings import in_words, listed, number_text

_OVERLAP = {
    "latest": "a day belongs to the latest",
    "risk_first": "a risk window comes before any other",
    "earliest": "a day belongs to the earliest that has it in a risk window",
    "multiply": "their effects multiply",
    "ohdsi": "they multiply, but each ends before the next era starts. A window is not cut at its own era's end",
}
_TABLES = ("file", "omop", "events", "exposures", "exclude", "daily")
_IN_A_DESIGN = (
    *("first_event_only", "period", "ages", "run_in", "episode_gap", "exclude_start", "exclude_end", "keep_admissions"),
    *("nesting", "gender", "in_use", "condition_table", "stratify", "drop_blanks"),
)
_SCALES = {"age": "Age", "season": "Season", "calendar": "Calendar time"}


def describe_design(
    method: str, arguments: Mapping[str, Any], fractional: bool, first_event_only: bool, restrictions: Restrictions
) -> list[str]:
    """`arguments` are those of the method's function, by name."""
    clock, unit = Clock(dates=False, fractional=fractional), "" if fractional else " days"
    parts = [METHODS.get(method, ""), "Only each case's first event counts." * first_event_only]
    parts += describe_restrictions(restrictions, fractional)
    parts += [_exposure(exposure, clock) for exposure in arguments.get("exposures", ())]
    scales = {word: arguments.get(name) for name, word in _SCALES.items()}
    parts += [_time_effect(word, setting, unit) for word, setting in scales.items() if setting is not None]
    if "exposures" in arguments and method != "semiparametric" and not any(scales.values()):
        parts.append("There is no adjustment for age, season or calendar time.")
    return list(filter(None, [*parts, *_options(arguments)]))


def describe_data_keys(keys: Sequence[str], data: Mapping[str, object]) -> list[str]:
    """Of these keys of a variant's [data], those that have no sentence in a design."""

    def words(key: str) -> str:
        if key in _TABLES:
            return f"Its `{key}` is another table." if key in data else ""
        return f"Its `{key}` is {_text(data[key])!r}." if key in data else f"It has no `{key}`."

    return list(filter(None, (words(key) for key in keys if key not in _IN_A_DESIGN)))


def describe_subgroup(levels: Mapping[str, Sequence[object]]) -> list[str]:
    conditions = [
        f"{_columns(column)} is {' or '.join(f'“{level}”' for level in kept)}" for column, kept in levels.items()
    ]
    return [f"Only the subgroup in which {in_words(conditions)} counts."] if conditions else []


def _exposure(exposure: Exposure, clock: Clock) -> str:
    def windows(name: str, kind: WindowKind) -> str:
        found = [window for window in (*exposure.term_windows, *exposure.control_windows) if window.kind == kind]
        labels = [window.days_label(clock) + f" ({window.doses_label})" * bool(window.doses) for window in found]
        return f"{name}: {'; '.join(labels)}." if found else ""

    joined = f"Records with at most {_text(exposure.join)}{' days' * (not clock.fractional)} between them are one era."
    smooth = exposure.smooth_window
    parts = [
        f"Exposure “{exposure.name}” {_origin(exposure)}.",
        joined if exposure.join is not None else "Eras that overlap or touch are one." * (exposure.rule == "ohdsi"),
        "Only each case's first dose or era counts." * exposure.first_era_only,
        windows("Windows, counted from its start", "windows"),
        windows("Washout, counted from its end", "washout"),
        windows("Control windows", "control"),
        "It is adjusted for on the days that other exposures bring, and adds none." * exposure.adjust_only,
        "Each dose has its own effects." * exposure.by_dose,
        f"Each level of {_columns(exposure.by)} has its own effects." if exposure.by else "",
        f"The effect is per unit of {_columns(exposure.value)}." if exposure.value else "",
        f"The risk in {smooth.days_label(clock)} is {_spline(exposure.spline)}." if smooth and exposure.spline else "",
        f"Its terms have a {exposure.penalty.kind} penalty." if exposure.penalty else "",
        f"Where the windows of two doses overlap, {_OVERLAP[exposure.rule]}.",
    ]
    return " ".join(filter(None, parts))


def _origin(exposure: Exposure) -> str:
    if exposure.codes:
        return f"is the eras of {in_words(list(map(code_words, exposure.codes)))}"
    return f"starts at {_columns(exposure.start)}" + (f" and ends at {_columns(exposure.end)}" if exposure.end else "")


def _time_effect(word: str, setting: Groups | Spline, unit: str) -> str:
    unit = unit and f" {setting.unit}"
    how = f"by {_spline(setting)}" if isinstance(setting, Spline) else _groups(setting, unit)
    apart = f", separately for each level of {_columns(setting.by)}" if setting.by else ""
    return f"{word} is adjusted for {how}{apart}."


def _groups(groups: Groups, unit: str) -> str:
    if groups.quantiles:
        return f"in up to {groups.quantiles} groups with about as many events in each" + f", cut at whole{unit}" * (
            groups.unit != "days"
        )
    if groups.every:
        length = "one " + groups.every if isinstance(groups.every, str) else _text(groups.every) + unit
        length = length.removesuffix("s") if groups.every == 1 and groups.unit != "days" else length
        return f"in groups of {length}"
    cuts = list(map(_text, listed(groups.cuts)))
    if len(cuts) > 12:
        cuts = [*cuts[:3], "...", cuts[-1]]
    return f"in groups cut at {in_words(cuts)}{unit * (groups.unit != 'days')}" if cuts else "in one group"


def _options(arguments: Mapping[str, Any]) -> Iterable[str]:
    if "formula" in arguments:
        yield f"The formula is “{arguments['formula']}”."
    for pair in arguments.get("interactions") or ():
        yield f"There is an interaction of {in_words(list(map(str, pair)))}."
    if days := arguments.get("end_probe"):
        yield f"There is a term for each case's last {_text(days)} days."
    if "delta" in arguments:
        yield f"Dependence has a {arguments['kernel']} kernel of width {_text(arguments['delta'])}."
    if covariates := listed(arguments.get("covariates")):
        yield f"The end of observation may depend on {_columns(covariates)}."
    if arguments.get("regress"):
        yield "The model for the end of observation depends on age at the event."
    if "handover" in arguments and len(arguments["exposures"]) > 1:
        yield "An event may stop every exposure. Their doses are taken in one sequence, and their effects multiply."
    if arguments.get("truncate"):
        yield "The next dose that was seen ends the windows of the one before, as in R's SCCS."
    if arguments.get("handover") == "window":
        yield "A dose's risk goes on after the next is given, until that dose's first window."
    if arguments.get("likelihood") == "cox":
        yield "The likelihood is Cox's."
    if arguments.get("censored") is False:
        yield "Only subjects with an event are used."
    if arguments.get("firth"):
        yield "The likelihood has Firth's penalty, which reduces bias when events are few."


def _spline(spline: Spline) -> str:
    if spline.knots:
        knots = in_words(list(map(_text, spline.knots))) + f" {spline.unit}" * (spline.unit != "days")
        return f"a {'penalised ' * bool(spline.penalty)}cubic spline with knots at {knots}"
    limit = "a cubic spline with" if spline.penalty is None else "a penalised cubic spline with at most"
    return f"{limit} {spline.df} degrees of freedom"


def _columns(names: str | Sequence[str]) -> str:
    quoted = [f"“{name}”" for name in listed(names)]
    return f"column{'s' * (len(quoted) > 1)} {in_words(quoted)}"


def _text(value: object) -> str:
    return number_text(value) if isinstance(value, int | float) else str(value)
