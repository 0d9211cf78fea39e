"""A method with its arguments."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sccsjax.data.series import CaseSeries, contents_of
from sccsjax.data.strata import Strata, reader_of
from sccsjax.design.exposure import Exposure
from sccsjax.models.model import Model


def method_name(builder: Callable[..., Model]) -> str:
    return builder.__name__.removesuffix("_model")


class Call(NamedTuple):
    """The model can be built again from it, with other settings."""

    builder: Callable[..., Model]
    args: tuple[Any, ...]
    settings: Mapping[str, Any]

    @property
    def method(self) -> str:
        return method_name(self.builder)

    @property
    def arguments(self) -> dict[str, Any]:
        """All of the method's, by name, with their defaults. The first is the data."""
        bound = inspect.signature(self.builder).bind_partial(*self.args, **self.settings)
        bound.apply_defaults()
        return bound.arguments

    @property
    def data(self) -> CaseSeries | Strata:
        return next(iter(self.arguments.values()))

    @property
    def series(self) -> CaseSeries | None:
        """None for a method on strata."""
        return self.arguments.get("series")

    @property
    def exposures(self) -> list[Exposure]:
        return list(self.arguments.get("exposures", ()))

    @property
    def identifier(self) -> str:
        """The column that names the cases or strata."""
        if isinstance(self.data, CaseSeries):
            return contents_of(self.data).settings.identifier
        return reader_of(self.data).table.key

    def model(self) -> Model:
        return self.builder(*self.args, **self.settings)

    def changed(self, **settings: object) -> "Call":
        return self._replace(settings={**self.settings, **settings})
