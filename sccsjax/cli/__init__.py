"""The `sccsjax` command. `options` says what it accepts, and `commands/` does the work."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module

from sccsjax.cli import streams
from sccsjax.cli.options import PLACED_COMMANDS, parser
from sccsjax.errors import ConvergenceError, SccsError, SccsWarning

_WITHOUT_JAX = ("init", "plan")
"""These start sooner, since they never load it."""


def run(arguments: Sequence[str] | None = None, *, keep_kernels: bool = False) -> int:
    """Runs a command and returns its exit status. `keep_kernels` turns on the cache of compiled code, for good."""
    options = parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", SccsWarning)
        warnings.showwarning = _show_warning
        try:
            _run_command(options, keep_kernels)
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
    try:
        try:
            return run(keep_kernels=True)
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


def _run_command(options: argparse.Namespace, keep_kernels: bool) -> None:
    name = vars(options).pop("command")
    with ExitStack() as stack:
        if name not in _WITHOUT_JAX:
            from sccsjax.cli import kernel_cache, placement

            warnings.showwarning = _show_warning_unless_mended
            if keep_kernels:
                kernel_cache.keep_compiled()
            if name in PLACED_COMMANDS:
                stack.enter_context(placement.chosen_resources(options))
        import_module(f"sccsjax.cli.commands.{name}").run(options)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    streams.tell(f"warning: {message}")


def _show_warning_unless_mended(message: Warning | str, *_: object, **__: object) -> None:
    from sccsjax.cli import kernel_cache

    if not kernel_cache.mended(str(message)):
        _show_warning(message)
