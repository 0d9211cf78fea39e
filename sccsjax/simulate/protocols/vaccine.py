"""Two doses of either of two brands, given during a wave of infection, to people who put them off when ill."""

import numpy as np
import pandas as pd

from sccsjax.simulate.protocols.records import during, events, table

RATIOS = {("A", 1): 1.5, ("A", 2): 4.0, ("B", 1): 1.0, ("B", 2): 2.0}
"""By brand and dose, on days 0 to 27. The second dose takes over from the first."""
INFECTION = 6.0
"""On days 0 to 27."""
BEFORE_FIRST_DOSE = 0.3
"""On days -29 to -1."""
_ORIGIN, _DAYS, _PEOPLE, _RATE = "2020-09-01", 600, 12_000, 1 / 1200


def tables(seed: int) -> dict[str, pd.DataFrame]:
    """Everybody who was vaccinated, with or without the event."""
    rng, person = np.random.RandomState(seed), np.arange(_PEOPLE)
    shape, brand = (_PEOPLE, _DAYS), np.where(rng.random_sample(_PEOPLE) < 0.6, "A", "B")
    first = rng.randint(130, 400, _PEOPLE)
    returns = np.flatnonzero(rng.random_sample(_PEOPLE) < 0.9)
    second = first[returns] + np.where(brand[returns] == "A", 21, 28) + rng.randint(0, 8, len(returns))
    # Infection is common until the first dose and rare after it, so it confounds the earlier control window.
    infected, infection = events(np.where(np.arange(_DAYS) < first[:, None], 0.003, 0.0005), rng)

    ratio = np.where(during(shape, person, first - 29, first - 1), BEFORE_FIRST_DOSE, 1)
    for dose, (who, day) in enumerate([(person, first), (returns, second)], 1):
        of_brand = np.where(brand == "A", RATIOS["A", dose], RATIOS["B", dose])
        ratio = np.where(during(shape, who, day, day + 27), of_brand[:, None], ratio)
    ratio = ratio * np.where(during(shape, infected, infection, infection + 27), INFECTION, 1)
    case, onset = events(_RATE * ratio, rng)

    vaccinated, day = np.r_[person, returns], np.r_[first, second]
    return {
        "people.csv": table(_ORIGIN, person, start=0 * person, end=0 * person + _DAYS - 1),
        "diagnoses.csv": table(_ORIGIN, case, diagnosed=onset),
        "vaccinations.csv": table(_ORIGIN, vaccinated, given=day).assign(brand=brand[vaccinated]),
        "infections.csv": table(_ORIGIN, infected, positive=infection),
    }
