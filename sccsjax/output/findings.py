"""All that printing, plots, JSON and the report know about a site's result or a pooled one."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from sccsjax.design.terms import Term
from sccsjax.errors import InputError, suggestion
from sccsjax.output.json_rows import FORMAT_VERSION, records
from sccsjax.settings import is_number, quoted

NULL_COLUMNS = ["effect", "label", "controls", "mean", "sd", "expected_error", "status"]
CONTROL_COLUMNS = [
    *("control", "effect", "label", "estimate", "std_error", "ratio", "lower", "upper", "p_value", "status", "used")
]


class Findings(NamedTuple):
    """Small counts are hidden already."""

    title: str
    level: float
    terms: pd.DataFrame
    footnote: str
    """How the estimates were made."""
    method: str = ""
    """Blank if it is not known, as is the design."""
    design: tuple[str, ...] = ()
    mask: int | None = None
    cautions: tuple[str, ...] = ()
    nulls: pd.DataFrame = pd.DataFrame(columns=NULL_COLUMNS)
    controls: pd.DataFrame = pd.DataFrame(columns=CONTROL_COLUMNS)
    sites: pd.DataFrame | None = None
    """Of a pooled result, each site's own estimates."""
    checks: pd.DataFrame | None = None
    """Of a pooled result, with a column for the `site`. The same goes for the `attrition`."""
    attrition: pd.DataFrame | None = None
    versions: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [Term(*names).name for names in zip(self.terms.effect, self.terms.label, strict=True)]

    def row_of(self, term: int | str | None) -> int:
        """By default the only term, or the only one that has a null."""
        rows = range(len(self.terms))
        if term is None:
            found = [k for k in rows if len(rows) == 1 or len(self.of_term(self.nulls, k))]
        elif is_number(term):
            found = [k for k in rows if term in (k, k - len(rows))]
        else:
            found = [k for k in rows if term in (self.names[k], self.terms.effect[k], self.terms.label[k])]
        if len(found) != 1:
            fault = "there are several terms" if term is None else f"{quoted(term)} does not name one term"
            raise InputError(f"{fault}. Name the `term`. {suggestion(str(term or ''), self.names)}")
        return found[0]

    def of_term(self, table: pd.DataFrame, row: int) -> pd.DataFrame:
        return table[np.asarray((table.effect == self.terms.effect[row]) & (table.label == self.terms.label[row]))]


def dumps(found: Findings, **settings: object) -> str:
    """What `--json` prints."""
    tables = {name: records(table) for name, table in found._asdict().items() if isinstance(table, pd.DataFrame)}
    about = {"method": found.method or None, "level": found.level, "mask": found.mask}
    words = {"design": found.design, "cautions": found.cautions}
    return json.dumps({"format_version": FORMAT_VERSION} | settings | about | words | tables, indent=2)
