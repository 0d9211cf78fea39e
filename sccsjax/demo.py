"""A small simulated study with a known answer. `sccs.fit_study(demo.STUDY, demo.data())` fits it.

Attributes:
    INTRODUCTION: The study and its true ratios, in words.
    STUDY: Its analysis, as a dict with the keys of a study file.
"""

import numpy as np
import pandas as pd

INTRODUCTION = """\
A simulated study of 500 children, observed in their second year of life. A vaccine triples the rate
of the event on days 0 to 7 after it, and raises it by half on days 8 to 28. The rate falls with age.
"""

STUDY = {
    "method": "standard",
    "exposure": [{"name": "vaccine", "start": "dose", "windows": [[0, 7], [8, 28]]}],
    "age": {"cuts": [457, 548, 639]},
}


def data() -> pd.DataFrame:
    """The study's cases, which are the same on every call.

    The true ratios are 3 on days 0 to 7 after the dose and 1.5 on days 8 to 28. Each age group of `STUDY` has 0.8 times
    the rate of the one before.

    Returns:
        A row for each of 500 children, ready for `CaseSeries`: `case`, and the ages in days `start`, `end`, `event`
        and `dose`.
    """
    rng = np.random.default_rng(1)
    days = np.arange(366, 731)
    dose = rng.integers(380, 600, 500)
    since_dose = days - dose[:, None]
    vaccine_ratio = np.select([since_dose < 0, since_dose <= 7, since_dose <= 28], [1, 3, 1.5], 1)
    age_ratio = 0.8 ** np.digitize(days, [457, 548, 639])
    rate = vaccine_ratio * age_ratio
    # The largest log rate after adding Gumbel noise picks each day in proportion to its rate.
    event = days[np.argmax(np.log(rate) + rng.gumbel(size=rate.shape), 1)]
    return pd.DataFrame({"case": np.arange(1, 501), "start": 366, "end": 730, "event": event, "dose": dose})
