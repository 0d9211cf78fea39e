"""The commands and their options. It imports nothing heavy, so that `--help` answers at once."""

import argparse
from typing import Literal, NoReturn, TypeAlias

from sccsjax import __version__
from sccsjax.errors import without_passwords

# argparse has no public names for these two types.
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"  # noqa: SLF001
OptionHolder: TypeAlias = "argparse._ActionsContainer"  # noqa: SLF001
"""A parser, or a group of its options."""

INTERVALS = ("wald", "sandwich", "overdispersed", "profile")
BOOTSTRAP_INTERVALS = ("percentile", "normal", "bias_corrected", "bca")
PLACED_COMMANDS = ("fit", "demo", "each", "diagnose", "site", "scan", "simulate", "reproduce", "info")
"""Those with the options that say where they run."""
_EXIT_STATUS = "Exit status: 0 for a result, 2 for bad input, 3 for no convergence."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(without_passwords(message))


def parser() -> argparse.ArgumentParser:
    """The parsed options hold the name of the `command`."""
    description = "Self-controlled case series and related case-only designs. Begin with demo; then init, check, fit."
    top: argparse.ArgumentParser = _Parser(prog="sccsjax", description=description, epilog=_EXIT_STATUS)
    top.add_argument("--version", action="version", version=f"sccsjax {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")
    _add_init(commands)
    _add_fit_demo_and_split(commands)
    _add_check(commands)
    _add_diagnose_and_each(commands)
    _add_site_and_pool(commands)
    _add_monitor(commands)
    _add_scan(commands)
    _add_plan(commands)
    _add_simulate_and_reproduce(commands)
    _add_info(commands)
    for name in PLACED_COMMANDS:
        _add_placement_options(commands.choices[name])
    return top


def _add_init(commands: Commands) -> None:
    about = "Write a commented study file for a case series, with suggestions from the data's columns."
    init = _command(commands, "init", "write a first study file for your data", about)
    init.add_argument("data", metavar="DATA", help="the file of cases: CSV, Parquet, Excel, Stata, SAS, SPSS or R")
    about = "the file to write, which must not exist (default: study.toml)"
    init.add_argument("--output", metavar="STUDY.toml", default="study.toml", help=about)
    about = "for dates that do not show their order, such as %%d/%%m/%%Y"
    init.add_argument("--date-format", metavar="FORMAT", help=about)
    init.add_argument("--encoding", metavar="NAME", help="the code page of text that is not UTF-8, such as cp1251")
    init.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook, or the object in an R file")


def _add_fit_demo_and_split(commands: Commands) -> None:
    fit = _command(commands, "fit", "fit a study file", "Fit a study file and print its table.")
    demo = _command(commands, "demo", "fit a small simulated study")
    split = _command(commands, "split", "write a case series as split rows for SAS, Stata or R")
    for command in (fit, split):
        _add_study_options(command)
    split.add_argument("output", metavar="OUT.csv", help="the file to write")
    for command in (fit, demo):
        _add_output_options(command)
        _add_table_options(command)
        command.add_argument("--output", metavar="FILE", help="also save the table (.csv) or the whole result (.json)")
        command.add_argument("--report", metavar="OUT.html", help="also write a page with plots and assumption checks")
        about = "for the report's check that the outcome is rare: the share of people who have the event"
        rarity = command.add_mutually_exclusive_group()
        rarity.add_argument("--incidence", type=float, help=about)
        rarity.add_argument("--population", type=float, help="instead, the number of people that the cases come from")
        command.add_argument("--attributable", action="store_true", help="also give the attributable events")
        command.add_argument(
            "--doses",
            action="append",
            metavar="[NAME=]N",
            help="the doses given in the population, for attributable events per million; repeat it for several names",
        )
        command.add_argument("--bootstrap", type=int, metavar="N", help="also bootstrap, with N replicates")
        command.add_argument("--checkpoint", metavar="FOLDER", help="keep the bootstrap's progress here, and resume")
        command.add_argument("--seed", type=int, help="the bootstrap's seed (default: a new one, which is printed)")
        command.add_argument(
            "--bootstrap-interval",
            choices=BOOTSTRAP_INTERVALS,
            help="kind of bootstrap interval (default: percentile)",
        )


def _add_check(commands: Commands) -> None:
    about = "List all the faults of a study or, if it has none, the events and time at risk of each term."
    check = _command(commands, "check", "check a study file and its data without fitting", about)
    _add_study_options(check)
    check.add_argument("--json", action="store_true", help="print one JSON object instead of the text")
    _add_mask_option(check)


def _add_diagnose_and_each(commands: Commands) -> None:
    about = "Check the assumptions of a case series. A failed check is no error."
    diagnose = _command(commands, "diagnose", "check the assumptions of a case series", about)
    about = "Fit a study to each of many outcomes or subgroups, and print one table."
    each = _command(commands, "each", "fit a study to each of many outcomes or subgroups", about)
    for command in (diagnose, each):
        _add_study_options(command)
        _add_output_options(command)
    diagnose.add_argument("--incidence", type=float, help="the share of people who have the event during observation")
    diagnose.add_argument("--population", type=float, help="instead, the number of people that the cases come from")
    each.add_argument("--outcomes", nargs="+", metavar="COLUMN", help="columns that are each the event in turn")
    each.add_argument("--by", nargs="+", metavar="COLUMN", help="columns whose levels make the subgroups")
    each.add_argument("--output", metavar="FILE", help="also save the table (.csv), or what --json prints (.json)")
    _add_table_options(each)


def _add_site_and_pool(commands: Commands) -> None:
    about = "Fit a study with its negative controls, print the calibrated result, and write the file for pooling."
    site = _command(commands, "site", "fit a study with its negative controls, at one site of a network", about)
    _add_study_options(site)
    site.add_argument("--name", required=True, help="the site's name, as the pooled result will show it")
    site.add_argument("--output", metavar="SITE.json", help="write the file of profiles, checks and masked counts")
    site.add_argument("--mask", type=int, default=5, metavar="N", help="hide counts from 1 to below N (default: 5)")
    about = "leave out of the file the profiles that give away a hidden count; this biases the pooled result"
    site.add_argument("--withhold", action="store_true", help=about)
    about = "for the check that an outcome is rare: the number of people that the cases come from"
    site.add_argument("--population", type=float, help=about)

    about = "Pool the sites' likelihood profiles, and calibrate the result by their pooled negative controls."
    pool = _command(commands, "pool", "pool the files of several sites", about)
    pool.add_argument("files", nargs="+", metavar="FILE", help="sites' files (.json), or tables of profiles (.csv)")
    pool.add_argument("--random", action="store_true", help="random effects, with a prediction interval")
    pool.add_argument("--term", help='one term, by its label or as "effect: label" (default: every exposure term)')
    pool.add_argument(
        "--drop-failed", action="store_true", help="leave out sites that failed a check, other than power"
    )
    about = "choose the rows of a table of profiles, such as analysis_id=1; repeat it for several columns"
    pool.add_argument("--where", action="append", metavar="COLUMN=VALUE", help=about)
    pool.add_argument("--output", metavar="FILE", help="also save the table (.csv), or what --json prints (.json)")
    for command in (site, pool):
        command.add_argument("--report", metavar="OUT.html", help="also write a page with the design and plots")
        command.add_argument("--json", action="store_true", help="print one JSON object instead of the tables")
        command.add_argument("--level", type=float, default=0.95, help="confidence level (default: 0.95)")


def _add_monitor(commands: Commands) -> None:
    about = "Count the new events of a study with [monitor], test them, and update the record. A signal is no error."
    monitor = _command(commands, "monitor", "take the next look of a sequential test", about)
    _add_study_options(monitor)
    monitor.add_argument("--record", metavar="FILE.json", help="the record of earlier looks, instead of the study's")
    monitor.add_argument("--as-of", metavar="DAY", help="the last day that the data cover, as a date or a day number")
    monitor.add_argument("--dry-run", action="store_true", help="show the look, but do not record it")
    about = "go on although counted events have changed in the data; past looks stay as recorded"
    monitor.add_argument("--accept-changes", action="store_true", help=about)
    monitor.add_argument("--plot", metavar="FILE", help="also draw the path against the boundary (.png, .svg or .pdf)")
    monitor.add_argument("--json", action="store_true", help="print one JSON object instead of the table")


def _add_scan(commands: Commands) -> None:
    about = "Search within an exposure's window for the days with the clearest excess, and test them."
    scan = _command(commands, "scan", "search for the risk window", about)
    _add_study_options(scan)
    scan.add_argument("--exposure", metavar="NAME", help="the one to search after, if the study has several")
    about = "the fewest and the most days of a window (default: 2 28)"
    scan.add_argument("--lengths", type=int, nargs=2, default=(2, 28), metavar="DAYS", help=about)
    about = "the fewest events with which a window can score (default: 2)"
    scan.add_argument("--min-events", type=int, default=2, metavar="N", help=about)
    about = "a window's least length, as a share of its last day (default: 0)"
    scan.add_argument("--min-share", type=float, default=0, metavar="X", help=about)
    scan.add_argument("--replicates", type=int, default=9_999, metavar="N", help="data sets to draw (default: 9999)")
    scan.add_argument("--seed", type=int, help="of the replicates (default: a new one, which is printed)")
    scan.add_argument("--checkpoint", metavar="FOLDER", help="keep progress here, and resume")
    scan.add_argument("--rows", type=int, default=10, metavar="N", help="windows to refit and show (default: 10)")
    scan.add_argument("--plot", metavar="FILE", help="also draw the events by day (.png, .svg or .pdf)")
    scan.add_argument("--json", action="store_true", help="print one JSON object instead of the tables")


def _add_plan(commands: Commands) -> None:
    plan = _command(commands, "plan", "plan a study", "Plan a study before there are data.")
    questions = plan.add_subparsers(title="questions", required=True, metavar="QUESTION")
    size = _question(questions, "sample-size", "the number of events needed")
    power = _question(questions, "power", "the power of a number of events")
    detectable = _question(questions, "detectable", "the minimum detectable relative incidence")
    rare = _question(questions, "rare-outcome", "the bias when an outcome cannot recur")
    efficiency = _question(questions, "efficiency", "a method's asymptotic relative efficiency")
    for command in (power, detectable):
        _number(command, "--events", "number of events, those of unexposed cases included", required=True)
    for command in (size, power, rare):
        _number(command, "--ratio", "true relative incidence", required=True)
    for command in (size, power, detectable, rare):
        _number(command, "--risk", "length of the risk period; without --observed, its share", required=True)
        _number(command, "--observed", "length of observation, or of each age group", nargs="+", default=[1.0])
    for command in (size, power, detectable):
        about = "share of the population exposed, or exposed in each age group (default: 1)"
        _number(command, "--exposed", about, nargs="+", default=[1.0])
        _number(command, "--age-effects", "relative incidence in each age group, the first included", nargs="+")
        _number(command, "--level", "confidence level of the two-sided test (default: 0.95)", default=0.95)
    for command in (size, detectable):
        _number(command, "--power", "power wanted (default: 0.8)", default=0.8)
    _number(rare, "--incidence", "baseline cumulative incidence per person over the time observed", required=True)
    _number(rare, "--before", "time observed before the risk period (default: 0)", default=0.0)
    _number(efficiency, "--ratio", "true relative incidence; with --delta, the dependence exp(theta)", required=True)
    method = efficiency.add_mutually_exclusive_group(required=True)
    _number(method, "--periods", "event-dependent exposure: before, risk, [between, risk,] after", nargs="+")
    _number(method, "--delta", "conditional dependence: the band's width; without --observed, its share")
    _number(efficiency, "--observed", "length of observation, with --delta")


def _add_simulate_and_reproduce(commands: Commands) -> None:
    about = "Redraw the events of a study's cases at known ratios, and print its power, bias and coverage."
    power = _command(commands, "simulate", "find a study's power by simulation", about)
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
    tables = _command(commands, "reproduce", "reproduce the papers' simulation tables", about)
    about = (
        "diagonal-1 to 11, rare-1 to 6, case-time-control-5, event-dependent-exposure, diagonal, rare (default: all)"
    )
    tables.add_argument("tables", nargs="*", metavar="TABLE", help=about)
    tables.add_argument("--replicates", type=int, metavar="N", help="studies to draw (default: as in each paper)")
    tables.add_argument("--output", metavar="PAGE", help="write the Markdown page here instead of printing it")
    for command in (power, tables):
        command.add_argument("--seed", type=int, default=1, help="seed of the random numbers (default: 1)")


def _add_info(commands: Commands) -> None:
    info = _command(commands, "info", "show the versions, devices and cluster in use")
    info.add_argument("--json", action="store_true", help="print one JSON object")


def _add_placement_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("where it runs")
    group.add_argument("--devices", metavar="KIND[:N,...]", help="cpu, gpu or gpu:0,1 (default: all that JAX offers)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster, such as tcp://127.0.0.1:8786")
    about = "how long to wait while the cluster has no workers (default: 30)"
    group.add_argument("--worker-timeout", type=float, metavar="SECONDS", help=about)
    about = "packed data to keep in memory; more streams from disk (default: 1.5)"
    group.add_argument("--memory", type=float, metavar="GB", help=about)


def _add_study_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("study", metavar="STUDY.toml", help="the study file")
    command.add_argument("--data", metavar="FILE", help="read this file or OMOP database instead of the study's")


def _add_output_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object instead of the table")
    _add_mask_option(command)


def _add_mask_option(command: argparse.ArgumentParser) -> None:
    command.add_argument("--mask", type=int, metavar="N", help="hide counts from 1 to below N")


def _add_table_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--level", type=float, default=0.95, help="confidence level (default: 0.95)")
    command.add_argument(
        "--interval",
        choices=INTERVALS,
        help="kind of confidence interval (default: wald, or profile with Firth's penalty)",
    )


def _command(commands: Commands, name: str, summary: str, description: str | None = None) -> argparse.ArgumentParser:
    """`summary` is its line in the list of commands. Its help opens with `description`, or else with that line."""
    command = commands.add_parser(name, help=summary, description=description or f"{summary[0].upper()}{summary[1:]}.")
    command.set_defaults(command=name)
    return command


def _question(questions: Commands, name: str, about: str) -> argparse.ArgumentParser:
    question = questions.add_parser(name, help=about, description=f"Print {about}.")
    question.add_argument("--json", action="store_true", help="print one JSON object instead of the text")
    question.set_defaults(question=name)
    return question


def _number(
    holder: OptionHolder,
    flag: str,
    about: str,
    *,
    required: bool = False,
    nargs: Literal["+"] | None = None,
    default: float | list[float] | None = None,
) -> None:
    holder.add_argument(flag, type=float, metavar="X", help=about, required=required, nargs=nargs, default=default)
