"""What tells one simulation study from another: digests of its scenario and of its analyses."""

import dataclasses
from collections.abc import Mapping
from numbers import Real

from sccsjax.api.study import Study
from sccsjax.io import digests
from sccsjax.simulate.cases import Cases, cases_digest
from sccsjax.simulate.scenario import Scenario

_FILES = ("file", "events", "exposures")


def scenario_digest(scenario: Scenario, seed: int, first_block: range) -> str:
    """The package's scenarios are their settings and people. Another is known by what it draws."""
    if type(scenario) is Cases:
        return cases_digest(scenario)
    if type(scenario).__module__.startswith(f"{__package__}."):
        return digests.of_settings(scenario)
    settings: dict[str, object] = digests.chosen_fields(scenario) if dataclasses.is_dataclass(scenario) else {}
    simple = {name: value for name, value in settings.items() if isinstance(value, Real | str)}
    frame, weights = scenario.draw(seed, first_block)
    # Machines may differ in the last digits of a number that is drawn.
    columns = [column.astype("float32") if column.dtype == "float64" else column for _, column in frame.items()]
    drawn = digests.of_columns([[*(column.to_numpy() for column in columns), weights]])
    people = cases_digest(scenario) if isinstance(scenario, Cases) else None
    return digests.of_settings([simple, list(map(str, frame.columns)), drawn, people])


def analyses_digest(studies: Mapping[str, Study]) -> str:
    def settings(study: Study) -> list[object]:
        data = {name: value for name, value in study.data.items() if name not in _FILES}
        return [study.method, data, study.exposures, study.options]

    return digests.of_settings([(name, settings(study)) for name, study in studies.items()])
