"""`sccsjax demo`: fit a small simulated study."""

import argparse

from sccsjax import demo
from sccsjax.api.study import fit_study
from sccsjax.cli.results import check_options, save_and_print


def run(options: argparse.Namespace) -> None:
    check_options(options, [])
    if not options.json:
        print(demo.INTRODUCTION)
    save_and_print(fit_study(demo.STUDY, demo.data(), mask=options.mask), options)
