"""The `sccsjax` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from sccsjax import __version__
from sccsjax.cli import checking, fitting, kernel_cache, machines, planning, simulation, starting, streams, studies
from sccsjax.errors import ConvergenceError, SccsError, SccsWarning

EXIT_STATUS = "Exit status: 0 for a result, 2 for bad input, 3 for no convergence."


def parser() -> argparse.ArgumentParser:
    description = "Self-controlled case series and related case-only designs. Begin with demo; then init, check, fit."
    top = argparse.ArgumentParser(prog="sccsjax", description=description, epilog=EXIT_STATUS)
    top.add_argument("--version", action="version", version=f"sccsjax {__version__}")
    commands = top.add_subparsers(title="commands", required=True, metavar="COMMAND")
    starting.add_commands(commands)
    fitting.add_commands(commands)
    checking.add_commands(commands)
    studies.add_commands(commands)
    planning.add_commands(commands)
    simulation.add_commands(commands)
    machines.add_commands(commands)
    return top


def run(arguments: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit status."""
    options = parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", SccsWarning)
        warnings.showwarning = _show_warning
        try:
            with machines.chosen_resources(options):
                options.command(options)
        except SccsError as error:
            streams.tell(f"error: {error}")
            return 3 if isinstance(error, ConvergenceError) else 2
        except MemoryError:
            streams.tell("error: out of memory. Use fewer cases or wider groups, or a larger computer.")
            return 2
        except KeyboardInterrupt:
            streams.tell("interrupted")
            return 130
    return 0


def main() -> int:
    streams.prepare()
    kernel_cache.keep_compiled()
    try:
        try:
            return run()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        streams.discard(sys.stdout)
        return 141
    except OSError as error:  # files report their own, by name
        streams.discard(sys.stdout)
        what = f"cannot use {error.filename}" if error.filename else "cannot write the output"
        streams.tell(f"error: {what}: {error.strerror or error}.")
        return 2


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    if not kernel_cache.mended(str(message)):
        streams.tell(f"warning: {message}")
