"""What a protocol adds to an exposure: windows for chosen doses or from an era's end, joining, and priority."""

from dataclasses import replace

from tests.reference.exposures import from_end

FROM_THE_END = (
    [(0, "end+7")],
    [(0, 5), (6, "end+4"), ("end+5", "end+20")],
    [(0, "end"), ("end+1", "end+15")],
    [("end+1", "end+12")],
    [(0, "end-4"), ("end-3", "end+3")],
    [(0, 6), ("end-5", "end")],
    [(3, "end+2"), ("end+6", "end+9")],
)
DOSES = ((1,), (1,), ("last",), (2,), (1, 2), (2, "last"))


def _for_chosen_doses(dice, windows, *, split):
    """With `split`, a window may become two that differ, for the first dose and the second."""
    chosen = []
    for first, last in windows:
        if split and from_end(last) is None and first < last and dice.chance(0.3):
            chosen += [(first, last, (1,)), (first, last - 1, (2,))]
        else:
            chosen.append(dice.pick((first, last), (first, last, dice.pick(*DOSES))))
    return chosen


def with_protocol(dice, risk, method, *, is_second):
    if not dice.chance(0.5):
        return risk
    often = 0.05 if method == "event_dependent_exposure" else 1
    if risk.eras and not risk.spline and dice.chance(0.6):
        before = [window for window in risk.windows if window[0] < 0]
        windows = dice.pick(*FROM_THE_END)
        washout = [(22, 30)] if dice.chance(0.3) else ()
        control = dice.pick([(-40, -15)], [("end+31", "end+60")], [(-40, -15), ("end+31", "end")])
        risk = replace(risk, windows=[*before, *windows], washout=washout, control=control if risk.control else ())
    if risk.spline and risk.windows[-1][0] == 1:
        risk = replace(risk, windows=[*risk.windows[:-1], (0, 0), risk.windows[-1]])
    if dice.chance(0.5):
        settings = ("windows", "washout", "control")
        risk = replace(risk, **{s: _for_chosen_doses(dice, getattr(risk, s), split=not risk.spline) for s in settings})
    if risk.eras and dice.chance(0.02 if risk.value else 0.5):
        risk = replace(risk, join=dice.pick(0, 1, 7, 14))
    if method == "scri" and is_second and dice.chance(0.6):
        risk = replace(risk, adjust_only=True, control=())
    overlap = "earliest" if dice.chance(0.3 * often) else risk.overlap
    return replace(risk, overlap=overlap, first_era_only=dice.chance(0.12))


def by_ohdsi(dice, risk):
    return replace(risk, overlap="ohdsi") if risk.eras and not risk.value and dice.chance(0.25) else risk
