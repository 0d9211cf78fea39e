"""A model on strata, with what its user has asked to be reported."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import pandas as pd

from sccsjax.arrays import Theta
from sccsjax.design.formulas.responses import Request, Responses, name_of
from sccsjax.design.terms import Curve
from sccsjax.errors import InputError, NotApplicableError, gather, suggestion
from sccsjax.models.model import Model
from sccsjax.settings import listed, quoted

Curves = Mapping[str, Mapping[str, float | Sequence[float]]]
Tests = Sequence[str | Sequence[str]]


@dataclass(frozen=True)
class StrataModel(Model):
    variance: Literal["wald", "sandwich", "overdispersed"] = "wald"
    """That of its intervals and tests, unless another is asked for."""
    residuals: Callable[[Theta], pd.DataFrame] | None = None
    responses: Responses | None = None
    """None if the formula's terms are not effects on the outcome."""
    requests: Mapping[str, Request] = field(default_factory=dict)
    """The curves to report, by column or term."""
    tests: Sequence[Sequence[str]] = ()
    """The sets of effects to test."""

    def reporting(self, responses: Responses, curves: Curves | None, tests: Tests) -> "StrataModel":
        """What is asked for is tried now, so that a fault shows before the fit."""
        if not isinstance(curves, Mapping | None):
            raise InputError(f'curves must be a dict such as {{"temp": {{"reference": 18}}}}, not {quoted(curves)}.')
        requests = {effect: Request.of(settings, effect) for effect, settings in (curves or {}).items()}
        model = replace(self, responses=responses, requests=requests, tests=list(map(listed, listed(tests))))
        gather(
            *(partial(_try_curve, responses, effect, request) for effect, request in requests.items()),
            *(partial(model.check_test, keys) for keys in model.tests),
        )
        return replace(model, curves=partial(_curves, responses, requests))

    def terms_of(self, effect: object) -> list[int]:
        """The terms that have this column, or that this spells."""
        if self.responses is None or not isinstance(effect, str):
            return []
        names = set(map(name_of, self.responses.terms_of(effect)))
        return [j for j, term in enumerate(self.terms) if term.effect in names]

    def check_test(self, keys: Sequence[str]) -> None:
        names = [term.name for term in self.terms]
        for key in keys or [""]:
            if key not in names and not self.terms_of(key):
                raise InputError(f"tests has {quoted(key)}, which is no column or term. {suggestion(str(key), names)}")


def _try_curve(responses: Responses, effect: str, request: Request) -> None:
    try:
        responses.of(effect).cumulative(request)
    except NotApplicableError as error:
        raise InputError(str(error)) from None


def _curves(responses: Responses, requests: Mapping[str, Request]) -> dict[str, Curve]:
    """Those that were asked for or, if none was, those of the splines that have one."""
    found = {}
    for effect in requests or responses.splined():
        with suppress(InputError, NotApplicableError):
            found[effect] = responses.of(effect).curve(requests.get(effect, Request())._replace(at=None))
    return found
