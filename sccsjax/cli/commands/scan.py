"""`sccsjax scan`: search for the risk window."""

import argparse
from functools import partial

from sccsjax.api.study import Study
from sccsjax.errors import InputError, warn
from sccsjax.io.writing import refuse_inputs
from sccsjax.monitor.scan_result import plot_of, record_of
from sccsjax.monitor.scanning import scan_call
from sccsjax.output import scan_views
from sccsjax.output.blocks import as_text
from sccsjax.output.destinations import check_output
from sccsjax.output.plots import files
from sccsjax.output.plots.scan import draw_scan
from sccsjax.settings import in_words, one_of, whole_number


def run(options: argparse.Namespace) -> None:
    study, rows = Study.read(options.study), whole_number(options.rows, 1, "--rows")
    place = _place(study, options.exposure)
    if options.plot is not None:
        refuse_inputs(options.plot, [options.study, *study.files(options.data)])
        check_output(options.plot, files.SUFFIXES)
    study.warn_of_other_analyses("scan")
    if study.monitor:
        warn("A scan does not use [monitor], and does not allow for repeated looks.")
    limits = options.lengths, options.min_events, options.min_share
    scan = scan_call(
        study.call(options.data), place, *limits, options.replicates, options.seed, True, options.checkpoint
    )
    record = record_of(scan, rows)
    # The file comes first, since printing ends the run if its reader, such as `head`, has gone.
    if options.plot is not None:
        files.save_plot(partial(draw_scan, plot_of(scan)), options.plot)
    print(scan_views.dumps(record) if options.json else as_text(scan_views.printed(record)))


def _place(study: Study, name: str | None) -> int:
    names = [exposure.name for exposure in study.exposures]
    if not names:
        raise InputError("a scan needs a case series with an [[exposure]], within whose window it searches.")
    if name is None and len(names) > 1:
        raise InputError(f"the study has the exposures {in_words(list(map(repr, names)))}. Name one as --exposure.")
    one_of(name or names[0], names, "--exposure")
    return names.index(name or names[0])
