"""`sccsjax monitor`: take the next look of a sequential test."""

import argparse
from functools import partial

from sccsjax.api.study import Study
from sccsjax.errors import InputError
from sccsjax.io.writing import refuse_inputs
from sccsjax.monitor.looks import take_look
from sccsjax.monitor.monitoring import progress_of
from sccsjax.output import monitoring_views
from sccsjax.output.destinations import check_output
from sccsjax.output.plots import files
from sccsjax.output.plots.monitoring import draw_monitoring


def run(options: argparse.Namespace) -> None:
    if options.plot is not None:
        refuse_inputs(options.plot, [options.study, options.record, *Study.read(options.study).files(options.data)])
        check_output(options.plot, files.SUFFIXES)
    settings = {name: getattr(options, name) for name in ("record", "as_of", "dry_run", "accept_changes")}
    result = take_look(options.study, options.data, **settings)
    # The look is recorded by now, so it is printed whatever becomes of the plot.
    try:
        if options.plot is not None:
            files.save_plot(partial(draw_monitoring, progress_of(result)), options.plot)
    except InputError as error:
        raise InputError(f"{error} The result stands. To draw it, run the same command again.") from None
    finally:
        print(monitoring_views.dumps(progress_of(result)) if options.json else result)
