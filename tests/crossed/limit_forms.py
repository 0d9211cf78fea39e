"""A study's limits, and its ages in years or months, as a user would write them."""

import pandas as pd

from tests.reference.times import DAYS_IN


def limit_arguments(study, form):
    """Those of CaseSeries."""
    limits = dict(study.limits)
    limits |= {key: limits[key] * form.unit for key in ("run_in", "episode_gap") if key in limits}
    if "period" in limits and form.times == "fractional":
        limits["period"] = [(form.opening(first), last * form.unit) for first, last in limits["period"]]
    if "keep_admissions" in limits:
        rows = [(100 + k, form.opening(a), b * form.unit) for k, case in enumerate(study.cases) for a, b in case.stays]
        stays = pd.DataFrame(rows[::-1], columns=["case", "admitted", "discharged"])
        for column in stays.columns[1:] if form.times == "dates" else ():
            stays[column] = pd.to_datetime(stays[column], unit="D")
        limits |= {"exclude": stays, "exclude_start": "admitted", "exclude_end": "discharged"}
    return limits


def in_unit(settings, unit):
    """The arguments of Groups or Spline for an age effect whose settings are in days."""
    if unit == "days":
        return settings
    ages = {key: [day / DAYS_IN[unit] for day in settings[key]] for key in ("cuts", "knots") if key in settings}
    reference = {"reference": settings["reference"] / DAYS_IN[unit]} if "reference" in settings else {}
    return settings | ages | reference | {"unit": unit}
