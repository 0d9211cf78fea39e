"""What tells one fit from another: digests of its checked data, and of its method and settings."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from sccsjax.api.calls import Call
from sccsjax.data.identity import cohort_digest, strata_digest
from sccsjax.data.series import CaseSeries, parts_of
from sccsjax.data.strata import Strata, reader_of
from sccsjax.data.strata_identity import with_surroundings
from sccsjax.design.formulas.formula import Formula
from sccsjax.errors import SccsWarning
from sccsjax.io import digests
from sccsjax.settings import listed


def data_digest(call: Call) -> str:
    """Of all that the call reads from its data."""
    data, settings = _arguments(call)
    with warnings.catch_warnings(action="ignore", category=SccsWarning):  # the fit gave them when it read the same data
        if isinstance(data, Strata):
            reader, formula = reader_of(data), Formula.parse(settings["formula"])
            digest = strata_digest(reader, columns := formula.columns(reader))
            return with_surroundings(digest, reader, columns if formula.has_lags else [], settings.get("cluster"))
        columns = [
            *subgroup_columns(value for _, value in sorted(settings.items())),
            *listed(settings.get("covariates")),
        ]
        return cohort_digest(*parts_of(data, settings.get("exposures", ())), columns)


def design_digest(call: Call, held: Mapping[int, float]) -> str:
    return digests.of_settings([call.method, _arguments(call)[1], held])


def subgroup_columns(settings: Iterable[object]) -> list[str]:
    """The `by` columns of the time effects among these settings."""
    return [by for setting in settings if isinstance(by := getattr(setting, "by", None), str)]


def _arguments(call: Call) -> tuple[CaseSeries | Strata, dict[str, Any]]:
    """The data, and by name the other arguments that are not at their default."""
    signature = inspect.signature(call.builder)
    (_, data), *settings = signature.bind(*call.args, **call.settings).arguments.items()
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}
    return data, digests.without_defaults(dict(settings), defaults)
