"""The comparison of a fit with the reference."""

import re
import warnings
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sccsjax as sccs
from tests.crossed.forms import exposures, series
from tests.reference.design import Design, span_of
from tests.reference.methods import Model, analysed, log_end_likelihood, series_cases
from tests.reference.solving import UndecidedError
from tests.reference.times import day_number, time_on


def _key(effect, label, study):
    """The effect, level and dose that a row of a table or curve belongs to."""
    if " x " in effect:
        return effect, "", 0
    for written, level in {"female": "f", "male": "m", r"concept 1.1": "a", r"concept 1.2": "b"}.items():
        label = re.sub(written, level, label)
    level, dose = re.search(r"\b[abfm]\b", label), re.search(r"dose (\d+)", label)
    by_dose = any(risk.by_dose for risk in study.risks if risk.name == effect)
    return effect, level[0] if level else "", int(dose[1]) if dose and by_dose else 0


def _check_groups(study, scale, settings, starts):
    """Cuts that the fit chose are where the manual says."""
    observed = analysed(study)
    whole = [(case, case.days) for case in series_cases(study)]
    if "quantiles" in settings:
        times = np.concatenate([time_on(scale, case, np.repeat(case.events, case.weight)) for case, _ in observed])
        tied = np.unique(times, return_counts=True)[1].max() / len(times)
        assert len(starts) <= settings["quantiles"]
        if len(starts) == settings["quantiles"] and study.method not in ("scri", "conditional_dependence"):
            shares = (times[:, None] < starts[1:]).mean(0)
            assert_allclose(shares, np.arange(1, len(starts)) / len(starts), atol=tied + 1e-9)
    elif settings["every"] in ("month", "year"):
        periods = starts.astype("M8[D]").astype("M8[M]" if settings["every"] == "month" else "M8[Y]")
        assert (np.diff(periods).astype(int) == 1).all() and (periods[1:] == starts[1:].astype("M8[D]")).all()
    else:
        assert (np.diff(starts) == settings["every"]).all()
        assert span_of(scale, whole)[0] <= starts[0] <= span_of(scale, observed)[0]
        assert starts[-1] + settings["every"] > span_of(scale, observed)[1]


def with_choices(study, form, fit):
    """The study with what the fit chose for itself: cuts, the ends of splines, and the mixture's parameters."""
    scales, options = dict(study.scales), dict(study.options)
    for scale, settings in study.scales.items():
        if "cuts" not in settings:
            starts = np.unique(form.day_opened(fit.curve(scale)[scale]))
            if "df" in settings:
                scales[scale] = settings | {"span": (starts[0], starts[-1])}
            else:
                _check_groups(study, scale, settings, starts)
                scales[scale] = {"cuts": starts[1:], "by": settings.get("by")}
    if "chosen mixture" in fit.notes:
        options["parameters"] = fit.notes["chosen mixture"].set_index("covariate").to_numpy()
        first_stage = sum(
            case.weight * log_end_likelihood(options["mixture"], options["parameters"], case, np.array(case.events))[0]
            for case, _ in analysed(study)
        )
        if not np.isfinite(first_stage):
            raise UndecidedError("SciPy's tail of the mixture underflows")
        assert_allclose(fit.notes["mixtures"]["log_likelihood"][0], first_stage, atol=1e-3, err_msg="stage 1")
    return replace(study, scales=scales, options=options)


def _positions(blocks):
    ends = np.cumsum([block.width for block in blocks])
    return [np.arange(end - block.width, end) for block, end in zip(blocks, ends, strict=True)]


def match_rows(model, table):
    """The table's rows that are single steps, and the reference's terms for them.

    Either side may have terms for a level or dose that no analysed case has.
    """
    listed = defaultdict(list)
    for row, (effect, label) in enumerate(zip(table["effect"], table["label"], strict=True)):
        if "spline" not in label or " x " in effect:
            listed[_key(effect, label, model.study)].append(row)
    rows, terms, used = [], [], np.r_[np.vstack(model.days.x).any(0), True]
    for block, positions in zip(model.blocks, _positions(model.blocks), strict=True):
        steps, found = positions[~np.array(block.smooth, bool)], listed.pop((block.effect, block.level, block.dose), [])
        if " x " in block.effect and len(found) != len(steps):
            steps, found = steps[used[steps]], [row for row in found if table["time_at_risk"][row] != 0]
        if found or used[steps].any():
            assert len(found) == len(steps), f"the table has {len(found)} rows for {block}"
            rows += found
            terms += list(steps)
    for spare in listed.values():
        unused = table["status"][spare].str.startswith("not estimable") | (table["time_at_risk"][spare] == 0)
        assert unused.all(), f"the reference has no rows {spare}"
    return np.array(rows, int), np.array(terms, int)


def _check_counts(model, form, fit, table, rows, terms):
    days = model.days
    assert (fit.n_cases, fit.n_events) == (days.weight.sum(), days.n_events)
    # A quantity's days are those on which it is not 0.
    present = replace(days, x=[1.0 * (np.abs(x) > 1e-9) for x in days.x])
    rows, terms = rows[terms < days.terms], terms[terms < days.terms]
    quantities = "|".join(risk.name for risk in model.study.risks if risk.value) or "^$"
    may_be_blank = table["effect"].str.contains(rf"\b(?:{quantities})\b") | table["label"].str.contains("spline")
    counted = (table["events"].notna() | ~may_be_blank)[rows]
    rows, terms = rows[counted], terms[counted]
    assert_allclose(table["events"][rows], present.events[terms], err_msg="events")
    assert_allclose(table["time_at_risk"][rows], present.time_at_risk[terms] * form.unit, 1e-5, err_msg="time at risk")


def _check_reference_time(model, form, fit):
    """An exposure's is the days in none of its windows, and a time effect's those in none of its terms."""
    table = fit.table(interval="wald", reference=True).query("status == 'reference'").set_index("effect")
    assert {risk.name for risk in model.study.risks if not risk.value} == set(table.index) - set(model.study.scales)
    for effect in table.index:
        columns = [
            j
            for block, js in zip(model.blocks, _positions(model.blocks), strict=True)
            if block.effect == effect
            for j in js
        ]
        events = days = 0
        for weight, x, y in zip(model.days.weight, model.days.x, model.days.y, strict=True):
            is_reference = ~x[:, columns].any(1)
            events, days = events + weight * y[is_reference].sum(), days + weight * is_reference.sum()
        found = table.loc[effect, ["events", "time_at_risk"]].to_numpy(float)
        assert_allclose(found, [events, days * form.unit], 1e-5, 1e-5, err_msg=f"reference time of {effect}")


def _check_contrasts(what, found, contrasts, solution, tolerance, sandwich):
    """Rows of a table or curve are finite just when the reference's are, and then have its values and errors."""
    contrasts = np.pad(contrasts, ((0, 0), (0, len(solution.theta) - contrasts.shape[1])))
    estimate, error = found["estimate"].to_numpy(float), found["std_error"].to_numpy(float)
    finite, expected, errors = solution.finite(contrasts), contrasts @ solution.theta, solution.errors(contrasts)
    shown = found.assign(finite=finite, expected=expected, expected_error=errors)
    shown = shown.drop(columns=["ratio", "lower", "upper", "p_value"], errors="ignore")

    def require(holds, claim):
        assert holds.all(), f"{what}: {claim}\n{shown[~holds].head(8).to_string()}"

    if (finite & np.isnan(estimate) & (errors > 50)).any():
        raise UndecidedError("a maximum is so flat that the package takes it for infinity")
    require(np.isfinite(estimate) == finite, "finite just when the reference is")
    if sandwich and errors[finite].max(initial=0) > 15:
        tolerance *= 100  # the root is all but double
    size = np.linalg.norm(contrasts / solution.scale, axis=1) + errors
    require(~finite | (np.abs(np.where(finite, estimate, 0) - expected) <= tolerance * size + 1e-9), "estimates")
    blank = sandwich & np.isnan(error)
    require(~finite | blank | (np.abs(error - errors) <= 10 * tolerance * size + 1e-9), "standard errors")
    if "status" in found:
        status = found["status"]
        require(status.str.match("infinite|not estimable").to_numpy() != finite, "the status says what is not finite")
        require(~(finite & blank) | status.str.contains("sandwich").to_numpy(), "a blank error has its reason")
        require(solution.estimable(contrasts) | status.str.startswith("not estimable").to_numpy(), "not estimable")
    if solution.escape is not None:
        # A window with no events is shown at 0 even where other infinite terms have already emptied it.
        empty = (estimate < 0) & (np.asarray(found.get("events", 1)) == 0)
        same_way = np.sign(estimate) == np.sign(contrasts @ solution.escape)
        require(~np.isinf(estimate) | same_way | empty, "sign of infinity")


def _shares_trend(study):
    smooth = {scale for scale, settings in study.scales.items() if "df" in settings}
    return "calendar" in smooth and ("age" in smooth or study.method == "semiparametric")


def match_curves(model, form, fit):
    """Each spline's block, times and curve, and the weights on the reference's terms that give that curve."""
    width = sum(block.width for block in model.blocks)
    for block, positions in zip(model.blocks, _positions(model.blocks), strict=True):
        if block.curve is None:
            continue
        curve = fit.curve(block.effect)
        # A lone curve has no labels. It has its terms'.
        lone = next((name.rpartition(", ")[0] for name in fit.names if name.startswith(f"{block.effect}: ")), "")
        labels = curve["label"] if "label" in curve else [lone] * len(curve)
        wanted = (block.effect, block.level, block.dose)
        curve = curve[[_key(block.effect, label, model.study) == wanted for label in labels]]
        if curve.empty:
            assert not np.vstack(model.days.x)[:, positions].any(), f"no curve for {block}"
            continue
        times = form.day_opened(curve[block.effect if block.effect in model.study.scales else "day"])
        contrasts = np.zeros((len(times), width))
        contrasts[:, positions[block.smooth]] = block.curve(times)
        yield block, times, curve, contrasts


def _check_curves(model, form, fit, solution, tolerance, sandwich):
    curves = list(match_curves(model, form, fit))
    slopes = {
        block.level: np.polyfit(times - times[0], contrasts, 1)[0]
        for block, times, _, contrasts in curves
        if block.effect == "calendar" and _shares_trend(model.study)
    }
    for block, times, curve, contrasts in curves:
        if slopes and block.effect in ("age", "calendar"):
            # The calendar curves that share an age curve give it their mean slope.
            apart = model.study.scales.get("age", {}).get("by") and block.level in slopes
            slope = slopes[block.level] if apart else np.mean(list(slopes.values()), 0)
            trend = np.outer(times - day_number(model.study.scales[block.effect]["reference"]), slope)
            contrasts = contrasts + (trend if block.effect == "age" else -trend)
        _check_contrasts(f"curve of {block.effect}", curve, contrasts, solution, tolerance, sandwich)


def _check_split_rows(model, form, fit, rows, terms):
    split = fit.split_rows()
    columns = split.columns[6:][rows]
    assert len(set(split["case"])) == len(model.observed)
    cases = series_cases(model.study)
    days_of = {
        repr(case): (days, x, y) for (case, days), x, y in zip(model.observed, model.days.x, model.days.y, strict=True)
    }
    for name, part in split.groupby("case"):
        days, x, y = days_of[repr(cases[int(name) - form.first_id])]
        lengths = np.rint(part["time_at_risk"] / form.unit).astype(int).to_numpy()
        first = np.cumsum(lengths) - lengths
        assert lengths.sum() == len(days), f"split rows of case {name}"
        assert_allclose(form.day_opened(part["start"]), days[first], err_msg=f"split rows of case {name}")
        assert_allclose(part["events"], np.add.reduceat(y, first), err_msg=f"split events of case {name}")
        values = part[columns].to_numpy(float).repeat(lengths, 0)
        assert_allclose(values, x[:, terms], atol=1e-9, err_msg=f"split terms of case {name}")


def check_person_periods(study, form, period):
    """Periods count back from the first event or the end, and have a window if any of their days has."""
    expected, design = [], Design(study.cases, [], study.risks, {})
    for number, case in enumerate(series_cases(replace(study, first_event_only=True))):
        if not case.spells:
            continue
        last, days = case.events[0] if case.events else case.days[-1], case.days
        x, seen = design(case, days), set(days)
        if not seen.issuperset(range(last - period + 1, last + 1)):
            continue
        for end in range(last, days[0] - 1, -period)[::-1]:
            if seen.issuperset(range(end - period + 1, end + 1)):
                inside = x[(days > end - period) & (days <= end)]
                expected.append([100 + number, end, end in case.events, *inside.any(0)])
    found = sccs.person_periods(series(study, form), *exposures(study, form), period=period)
    found = found.assign(time=form.day_opened(found["time"])).drop(columns=["lag", "weight"]).to_numpy(float)
    expected = np.array(expected, float)
    assert_allclose(*(np.c_[table[:, :3], table[:, 3:][:, table[:, 3:].any(0)]] for table in (found, expected)))


def check_fit(study, form, fit):
    """Raises UndecidedError where the reference has no answer, after checking all that needs none."""
    with warnings.catch_warnings(), pd.option_context("display.width", 200):
        warnings.simplefilter("ignore", sccs.SccsWarning)
        table = fit.table(interval="wald" if fit.firth else None)
        with np.errstate(all="ignore"):
            model = Model(with_choices(study, form, fit))
        rows, terms = match_rows(model, table)
        _check_counts(model, form, fit, table, rows, terms)
        _check_reference_time(model, form, fit)
        if study.method in ("standard", "scri"):
            _check_split_rows(model, form, fit, rows, terms)
        try:
            with np.errstate(all="ignore"):
                solution = model.solve()
        except (np.linalg.LinAlgError, UndecidedError) as error:
            plain = table.iloc[rows].dropna(subset="events").query("status == 'ok'")
            assert not (plain["std_error"] > 20).any(), f"a huge standard error is marked ok\n{plain}"
            raise UndecidedError(str(error)) from error
        # A Gauss rule stands for the sum over days in event-dependent observation, and differences for Firth's slopes.
        tolerance = 1e-3 if study.method == "event_dependent_observation" or fit.firth else 1e-4
        sandwich = study.method == "event_dependent_exposure"
        smooth = any(block.curve for block in model.blocks)
        if solution.log_likelihood is not None and not (fit.firth and (smooth or form.unit != 1)):
            per_unit = np.log(form.unit) * fit.n_events * (study.method != "semiparametric")
            slack = tolerance * (1 + fit.n_events / 10)
            assert_allclose(fit.log_likelihood + per_unit, solution.log_likelihood, 0, slack, err_msg="log-likelihood")
        steps = np.eye(sum(block.width for block in model.blocks))[terms]
        _check_contrasts("table", table.iloc[rows], steps, solution, tolerance, sandwich)
        _check_curves(model, form, fit, solution, tolerance, sandwich)


@contextmanager
def unless_undecided(study, most_cases=15):
    """Skips a study that the reference cannot solve, or a small one in which a curve singles out the events."""
    try:
        yield
    except UndecidedError as error:
        pytest.skip(str(error))
    except sccs.ConvergenceError as error:
        is_graded = any(risk.spline or risk.value for risk in study.risks)
        is_smooth = any("df" in scale for scale in study.scales.values())
        if "overflowed" not in str(error) or not (is_graded or is_smooth) or len(study.cases) > most_cases:
            raise
        pytest.skip(str(error))
