"""The commands that fit a study."""

import argparse
from dataclasses import replace
from typing import Any

from sccsjax.api.bootstrap import contents_of
from sccsjax.api.fit import Fit, analysis_of, fit_call
from sccsjax.api.report import write_report
from sccsjax.api.study import Study, fit_study
from sccsjax.api.summarising import summarise, with_bootstrap
from sccsjax.cli.commands import add_command
from sccsjax.errors import InputError, warn
from sccsjax.inference.attribution import Doses
from sccsjax.inference.bootstrap import INTERVALS
from sccsjax.io.writing import PathLike, refuse_inputs, write_csv
from sccsjax.output import fit_file, page, views
from sccsjax.output.blocks import as_text
from sccsjax.output.destinations import check_output
from sccsjax.output.masking.counts import checked_mask
from sccsjax.output.masking.messages import masked_crashes
from sccsjax.output.summary import Summary
from sccsjax.settings import positive, probability, whole_number


def add_commands(commands: Any) -> None:
    fit = add_command(commands, "fit", _fit, "fit a study file", "Fit a study file and print its table.")
    demo = add_command(commands, "demo", _demo, "fit a small simulated study")
    split = add_command(commands, "split", _split, "write a case series as split rows for SAS, Stata or R")
    for command in (fit, split):
        add_study_options(command)
    split.add_argument("output", metavar="OUT.csv", help="the file to write")
    for command in (fit, demo):
        add_output_options(command)
        add_table_options(command)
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
            choices=INTERVALS,
            help="kind of bootstrap interval (default: percentile)",
        )


def add_study_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("study", metavar="STUDY.toml", help="the study file")
    command.add_argument("--data", metavar="FILE", help="read this file instead of the one that the study names")


def add_output_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object instead of the table")
    add_mask_option(command)


def add_mask_option(command: argparse.ArgumentParser) -> None:
    command.add_argument("--mask", type=int, metavar="N", help="hide counts from 1 to below N")


def add_table_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--level", type=float, default=0.95, help="confidence level (default: 0.95)")
    command.add_argument(
        "--interval",
        choices=("wald", "sandwich", "overdispersed", "profile"),
        help="kind of confidence interval (default: wald, or profile with Firth's penalty)",
    )


def _fit(options: argparse.Namespace) -> None:
    study = Study.read(options.study)
    _check_options(options, [options.study, options.data, *study.files])
    with masked_crashes(options.mask):
        _show(study.fit(options.data, options.mask), options)


def _check_options(options: argparse.Namespace, inputs: list[PathLike | None]) -> None:
    """Before the fit, which may take long."""
    probability(options.level, "--level")
    checked_mask(options.mask)
    _doses(options.doses)
    if options.bootstrap is not None:
        whole_number(options.bootstrap, 1, "--bootstrap")
    else:
        for name in ("seed", "checkpoint", "bootstrap_interval"):
            if getattr(options, name) is not None:
                warn(f"--{name.replace('_', '-')} has no effect without --bootstrap.")
    if options.output is not None and options.output.lower().endswith(".csv"):
        for name in ("bootstrap", "attributable", "doses"):
            if getattr(options, name):
                warn(f"A .csv file holds the table of terms alone. To save the result of --{name} too, use .json.")
    for name, check in (("incidence", probability), ("population", positive)):
        if (value := getattr(options, name)) is not None:
            check(value, f"--{name}")
            if options.report is None:
                raise InputError(f"--{name} is for the assumption checks. Add --report, or use `sccsjax diagnose`.")
    for path, suffixes in ((options.output, fit_file.SUFFIXES), (options.report, page.SUFFIXES)):
        if path is not None:
            refuse_inputs(path, inputs)
            check_output(path, suffixes)


def _doses(written: list[str] | None) -> Doses | None:
    if written is None:
        return None
    try:
        doses = {name: float(number) for name, _, number in (text.rpartition("=") for text in written)}
    except ValueError:
        raise InputError(f'--doses takes a number, or a name and a number as in "mmr=250000", not {written}.') from None
    if len(doses) < len(written):
        raise InputError('--doses is given twice for the same doses. Name each, as in "mmr: dose 1=250000".')
    return doses[""] if list(doses) == [""] else doses


def _split(options: argparse.Namespace) -> None:
    study = Study.read(options.study)
    refuse_inputs(options.output, [options.study, options.data, *study.files])
    write_csv(fit_call(study.call(options.data)).split_rows(), options.output)


def _demo(options: argparse.Namespace) -> None:
    from sccsjax import demo

    _check_options(options, [])
    if not options.json:
        print(demo.INTRODUCTION)
    _show(fit_study(demo.STUDY, demo.data(), mask=options.mask), options)


def _show(fit: Fit, options: argparse.Namespace) -> None:
    # Files come first, since printing ends the run if its reader, such as `head`, has gone.
    analysis = analysis_of(fit)
    with analysis.messages(vars(options)):
        summary = _saved_summary(fit, options)
    print(fit_file.dumps(summary) if options.json else as_text(views.fit(summary)))


def _saved_summary(fit: Fit, options: argparse.Namespace) -> Summary:
    analysis, replicates = analysis_of(fit), None
    summary = summarise(analysis, options.level, options.interval)
    if options.attributable or options.doses:
        table = fit.attributable(_doses(options.doses), options.level, options.interval)
        summary = replace(summary, attributable=table)
    if options.bootstrap is not None:
        _, replicates = contents_of(fit.bootstrap(options.bootstrap, seed=options.seed, checkpoint=options.checkpoint))
        summary = with_bootstrap(analysis, summary, replicates, options.bootstrap_interval or "percentile")
    if options.output is not None:
        fit_file.save(summary, options.output)
    if options.report is not None:
        write_report(analysis, summary, options.report, replicates, options.incidence, options.population)
    return summary
