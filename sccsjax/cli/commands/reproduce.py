"""`sccsjax reproduce`: rerun the papers' simulations."""

import argparse

from sccsjax.io.writing import write_text
from sccsjax.papers.reproduction import page


def run(options: argparse.Namespace) -> None:
    text = page(options.tables, options.replicates, options.seed)
    if options.output:
        write_text(text, options.output)
    else:
        print(text, end="")
