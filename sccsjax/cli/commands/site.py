"""`sccsjax site`: fit a study with its negative controls, and write the file that a site shares."""

import argparse

from sccsjax.api.study import Study
from sccsjax.errors import InputError
from sccsjax.evidence.network_results import check_destination, findings_of
from sccsjax.evidence.site import fit_site
from sccsjax.output import findings, page, site_file
from sccsjax.output.masking.messages import masked_crashes
from sccsjax.settings import probability, whole_number


def run(options: argparse.Namespace) -> None:
    probability(options.level, "--level")
    mask = whole_number(options.mask, 2, "--mask")
    if options.withhold and options.output is None:
        raise InputError("--withhold is for the site's file. Add --output, or leave it out.")
    with masked_crashes(mask):
        inputs = [options.study, *Study.read_masked(options.study, mask).files(options.data)]
        for path, suffixes in ((options.output, site_file.SUFFIXES), (options.report, page.SUFFIXES)):
            if path is not None:
                check_destination(path, suffixes, inputs)
        settings = {"name": options.name, "level": options.level, "population": options.population}
        site = fit_site(options.study, options.data, mask=mask, **settings)
        # Files come first, since printing ends the run if its reader, such as `head`, has gone.
        if options.output is not None:
            site.save(options.output, withhold=options.withhold)
        if options.report is not None:
            site.report(options.report)
    print(findings.dumps(findings_of(site), name=site.name) if options.json else site)
