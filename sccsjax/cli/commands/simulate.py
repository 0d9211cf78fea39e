"""`sccsjax simulate`: find a study's power by simulation."""

import argparse
import json
from collections.abc import Sequence

from sccsjax import simulate
from sccsjax.api.study import Study
from sccsjax.errors import InputError
from sccsjax.output import views
from sccsjax.output.blocks import Lines, as_text
from sccsjax.output.json_rows import records
from sccsjax.settings import probability


def run(options: argparse.Namespace) -> None:
    probability(options.level, "--level")
    ratios = _ratios(options.ratios, [exposure.name for exposure in Study.read(options.study).exposures])
    settings = {"seed": options.seed, "data": options.data, "cases": options.cases}
    results = simulate.power(options.study, ratios, options.replicates, checkpoint=options.checkpoint, **settings)
    table = results.table(options.level)
    if options.json:
        run_settings = {"replicates": options.replicates, "seed": options.seed, "level": options.level}
        print(json.dumps(run_settings | {"terms": records(table)}, indent=2))
        return
    print(as_text([Lines([f"{options.replicates:,} replicates, seed {options.seed}."]), *views.simulation(table)]))


def _ratios(written: Sequence[str], exposures: Sequence[str]) -> dict[str, list[float]]:
    """Numbers belong to the effect last named, or else to the only exposure."""
    ratios: dict[str, list[float]] = {}
    effect = exposures[0] if len(exposures) == 1 else None
    for item in written:
        name, _, numbers = item.rpartition("=")
        if (effect := name or effect) is None:
            raise InputError(f"--ratios must say which effect {item} is for, as in vaccine=3,1.5.")
        if name in ratios:
            raise InputError(f"--ratios names {name!r} twice.")
        try:
            ratios.setdefault(effect, []).extend(map(float, numbers.split(",")))
        except ValueError:
            raise InputError(f"--ratios has {item!r}. Write numbers, as in vaccine=3,1.5.") from None
    return ratios
