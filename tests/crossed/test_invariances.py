"""Changes to a study that must not change its result. They need no reference, so they also cover what it lacks."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from tests.crossed.draws import Dice, date, draw, seeds
from tests.crossed.forms import describe, fit_study
from tests.crossed.refusals import reasons
from tests.reference import Dose, Risk, day_number

FOUR_YEARS = 1461


def _with_doses(study, name, change):
    cases = [replace(case, doses=case.doses | {name: change(case)}) for case in study.cases]
    return replace(study, cases=cases)


def rows_reordered(dice, study, form):
    return (study, form), (replace(study, cases=study.cases[::-1]), replace(form, shuffle=dice.between(0, 999)))


def separate_tables(dice, study, form):
    return form.layout != "tables" and ((study, form), (study, replace(form, layout="tables")))


def weights_as_copies(dice, study, form):
    cases = [replace(case, weight=2) for case in study.cases[:2]] + study.cases[2:]
    copies = [replace(case, weight=1) for case in cases for _ in range(case.weight)]
    return (replace(study, cases=cases), form), (replace(study, cases=copies), form)


def later_origin(dice, study, form):
    def later(day):
        return date(day_number(day) + FOUR_YEARS) if isinstance(day, str) else day + FOUR_YEARS

    def moved(case):
        doses = {n: [d._replace(start=later(d.start), last=later(d.last)) for d in ds] for n, ds in case.doses.items()}
        spells, events = [(later(a), later(b)) for a, b in case.spells], [later(day) for day in case.events]
        return replace(case, spells=spells, events=events, doses=doses, birth=later(case.birth) if form.births else 0)

    if "age" in study.options.get("mixture", "") and not form.births:
        return None
    scales = {scale: dict(settings) for scale, settings in study.scales.items()}
    for settings in (scales[scale] for scale in scales if scale == "calendar" or (scale == "age" and not form.births)):
        settings |= {"cuts": [later(cut) for cut in settings["cuts"]]} if "cuts" in settings else {}
        settings |= {"reference": later(settings["reference"])} if "reference" in settings else {}
    return (study, form), (replace(study, cases=[moved(case) for case in study.cases], scales=scales), form)


def other_unit_of_time(dice, study, form):
    return form.times == "fractional" and ((study, form), (study, replace(form, unit=dice.pick(1 / 365.25, 7, 1440))))


def other_unit_of_quantity(dice, study, form):
    risk, factor = study.risks[0], dice.pick(1e-4, 1e5)
    if not risk.value:
        return None
    scaled = _with_doses(study, "v", lambda case: [d._replace(amount=d.amount * factor) for d in case.doses["v"]])
    risks = [replace(risk, ridge=risk.ridge * factor**2), *study.risks[1:]]
    return (study, form), (replace(scaled, risks=risks), form), factor


def other_origin_of_quantity(dice, study, form):
    """A covariate that every case has from its first day, such as a temperature."""

    def readings(case):
        days = [case.days[0] - 3, *(case.days[0] + lag for lag in (dice.between(1, 40), dice.between(41, 70)))]
        return [Dose(int(day), int(day), "a", float(dice.between(-8, 8))) for day in days]

    if study.method in ("scri", "event_dependent_exposure") or study.options.get("interactions"):
        return None
    study = replace(_with_doses(study, "w", readings), risks=[study.risks[0], Risk("w", [(0, "end")], value=True)])
    origin = dice.pick(273, 100_000)
    moved = _with_doses(study, "w", lambda case: [d._replace(amount=d.amount + origin) for d in case.doses["w"]])
    return (study, form), (moved, form)


def eras_cut_in_two(dice, study, form):
    """Where only being on treatment counts, two prescriptions that touch are as one."""

    def halves(case):
        pieces = []
        for era in case.doses["v"]:
            cut = dice.between(era.start, era.last)
            pieces += [era._replace(last=cut), era._replace(start=cut + 1)] if cut < era.last else [era]
        return sorted(pieces)

    if study.method in ("scri", "event_dependent_exposure"):
        return None
    risk = study.risks[0]
    overlap = "multiply" if risk.value or risk.by == "brand" else risk.overlap
    risk = replace(risk, windows=[(0, "end")], eras=True, by_dose=False, spline=None, overlap=overlap)
    study, form = replace(study, risks=[risk, *study.risks[1:]]), replace(form, layout="tables")
    return (study, form), (_with_doses(study, "v", halves), form)


CHANGES = (
    rows_reordered,
    separate_tables,
    weights_as_copies,
    later_origin,
    other_unit_of_time,
    other_unit_of_quantity,
    other_origin_of_quantity,
    eras_cut_in_two,
)
"""Each gives the study and form before and after, and any factor that the first exposure's quantity grew by."""


def _with_other_splines(dice, study):
    """Seasons, knots at quantiles, coarse steps and chosen penalties, which the reference does not have."""
    scales = dict(study.scales)
    for scale, settings in study.scales.items():
        if len(study.cases) > 15 and ("df" in settings or scale == "season") and dice.chance(0.5):
            smooth = dice.pick({"df": 4}, {"df": 4, "step": 5}, {"df": 6, "penalty": "auto"})
            scales[scale] = smooth | {"by": settings.get("by")}
    return replace(study, scales=scales)


def _results(study, form, factor=1):
    """The estimates and errors of the steps and of the curves, in the first unit of the quantity."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sccs.SccsWarning)
        fit = fit_study(study, form)
        table = fit.table(interval="wald" if fit.firth else None)
        smooth = table["label"].str.contains("spline")
        steps = table[["estimate", "std_error"]].mul(np.where(table["effect"].str.match(r"v\b"), factor, 1), axis=0)
        curves = [fit.curve(effect)[["estimate", "std_error"]] for effect in table["effect"][smooth].unique()]
    return np.vstack([steps[~smooth], *curves]), list(table["status"][~smooth].str.split(":").str[0])


@pytest.mark.parametrize("seed", seeds(2))
def test_changes_that_change_nothing(seed):
    dice, (study, form) = Dice(seed, 1), draw(seed)
    study = _with_other_splines(dice, study)
    for change in CHANGES:
        pair = change(dice, study, form)
        if not pair or reasons(*pair[0]):
            continue
        try:
            (before, status), (after, status_after) = _results(*pair[0]), _results(*pair[1], *pair[2:])
            assert status_after == status
            size = 1e-9 + np.nan_to_num(before[:, 1:], nan=1)
            assert_allclose(after / size, before / size, rtol=0, atol=2e-3)
        except Exception as error:
            error.add_note(f"{change.__name__} changed the result of\n{describe(seed, *pair[0])}")
            raise
