"""What `fit` and `demo` share: checking the options for their outputs, and then giving those outputs."""

import argparse
from dataclasses import replace

from sccsjax.api.bootstrap import contents_of
from sccsjax.api.fit import Fit, analysis_of, summary_of
from sccsjax.api.report import write_report
from sccsjax.api.summarising import with_bootstrap
from sccsjax.errors import InputError, warn
from sccsjax.inference.attribution import Doses
from sccsjax.io.writing import PathLike, refuse_inputs
from sccsjax.output import fit_file, page, views
from sccsjax.output.blocks import as_text
from sccsjax.output.destinations import check_output
from sccsjax.output.masking.counts import checked_mask
from sccsjax.output.summary import Summary
from sccsjax.settings import positive, probability, whole_number


def check_options(options: argparse.Namespace, inputs: list[PathLike | None]) -> None:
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


def save_and_print(fit: Fit, options: argparse.Namespace) -> None:
    # Files come first, since printing ends the run if its reader, such as `head`, has gone.
    analysis = analysis_of(fit)
    with analysis.messages(vars(options)):
        summary = _saved_summary(fit, options)
    print(fit_file.dumps(summary) if options.json else as_text(views.fit(summary)))


def _saved_summary(fit: Fit, options: argparse.Namespace) -> Summary:
    analysis, replicates = analysis_of(fit), None
    summary = summary_of(fit, options.level, options.interval)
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
