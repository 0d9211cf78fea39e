"""The commands that simulate."""

import argparse
import json
from collections.abc import Sequence
from typing import Any

from sccsjax import simulate
from sccsjax.api.study import Study
from sccsjax.cli.commands import add_command
from sccsjax.errors import InputError
from sccsjax.io.writing import write_text
from sccsjax.output import views
from sccsjax.output.blocks import Lines, as_text
from sccsjax.output.text import records
from sccsjax.settings import probability


def add_commands(commands: Any) -> None:
    about = "Redraw the events of a study's cases at known ratios, and print its power, bias and coverage."
    power = add_command(commands, "simulate", _simulate, "find a study's power by simulation", about)
    power.add_argument("study", metavar="STUDY.toml", help="the study file")
    about = "the true ratios of each effect, such as vaccine=3,1.5 age=0.8; with one exposure, the numbers will do"
    power.add_argument("--ratios", nargs="+", required=True, metavar="EFFECT=R,R", help=about)
    power.add_argument("--replicates", type=int, default=1000, metavar="N", help="studies to draw (default: 1000)")
    power.add_argument("--cases", type=int, metavar="N", help="draw this many cases, with one event each")
    power.add_argument("--data", metavar="FILE", help="read this file instead of the one that the study names")
    power.add_argument("--checkpoint", metavar="FOLDER", help="keep progress here, and resume")
    power.add_argument("--level", type=float, default=0.95, help="confidence level (default: 0.95)")
    power.add_argument("--json", action="store_true", help="print one JSON object instead of the table")

    about = "Rerun the papers' simulations, and put the results beside the printed ones."
    tables = add_command(commands, "reproduce", _reproduce, "reproduce the papers' simulation tables", about)
    about = (
        "diagonal-1 to 11, rare-1 to 6, case-time-control-5, event-dependent-exposure, diagonal, rare (default: all)"
    )
    tables.add_argument("tables", nargs="*", metavar="TABLE", help=about)
    tables.add_argument("--replicates", type=int, metavar="N", help="studies to draw (default: as in each paper)")
    tables.add_argument("--output", metavar="PAGE", help="write the Markdown page here instead of printing it")
    for command in (power, tables):
        command.add_argument("--seed", type=int, default=1, help="seed of the random numbers (default: 1)")


def _simulate(options: argparse.Namespace) -> None:
    probability(options.level, "--level")
    ratios = _ratios(options.ratios, [exposure.name for exposure in Study.read(options.study).exposures])
    settings = {"seed": options.seed, "data": options.data, "cases": options.cases}
    table = simulate.power(options.study, ratios, options.replicates, checkpoint=options.checkpoint, **settings).table(
        options.level
    )
    if options.json:
        run = {"replicates": options.replicates, "seed": options.seed, "level": options.level}
        print(json.dumps(run | {"terms": records(table)}, indent=2))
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


def _reproduce(options: argparse.Namespace) -> None:
    from sccsjax.papers.reproduction import page

    text = page(options.tables, options.replicates, options.seed)
    if options.output:
        write_text(text, options.output)
    else:
        print(text, end="")
