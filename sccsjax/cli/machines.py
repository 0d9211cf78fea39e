"""The options that say where a command runs, and the command that says what is in use."""

import argparse
import json
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

from sccsjax import __version__
from sccsjax.cli.commands import add_command
from sccsjax.engine.placement import resources
from sccsjax.errors import InputError


def add_commands(commands: Any) -> None:
    """Comes last, since it adds its options to the commands that compute."""
    info = add_command(commands, "info", _info, "show the versions, devices and cluster in use")
    info.add_argument("--json", action="store_true", help="print one JSON object")
    for name in ("fit", "demo", "each", "diagnose", "simulate", "reproduce", "info"):
        group = commands.choices[name].add_argument_group("where it runs")
        group.add_argument(
            "--devices", metavar="KIND[:N,...]", help="cpu, gpu or gpu:0,1 (default: all that JAX offers)"
        )
        group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster, such as tcp://127.0.0.1:8786")
        about = "how long to wait while the cluster has no workers (default: 30)"
        group.add_argument("--worker-timeout", type=float, metavar="SECONDS", help=about)
        group.add_argument(
            "--memory",
            type=float,
            metavar="GB",
            help="packed data to keep in memory; more streams from disk (default: 1.5)",
        )


@contextmanager
def chosen_resources(options: argparse.Namespace) -> Iterator[None]:
    with ExitStack() as stack:
        if hasattr(options, "scheduler"):
            client = options.scheduler and stack.enter_context(_connect(options.scheduler))
            settings = {name: getattr(options, name) for name in ("devices", "memory", "worker_timeout")}
            stack.enter_context(resources.resources(client=client, **settings))
        yield


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask. Install it with: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    return client


def _info(options: argparse.Namespace) -> None:
    now = resources.CURRENT.get()
    facts = {"sccsjax": __version__, "python": platform.python_version()}
    facts |= {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "pandas", "pyarrow")}
    used: dict[str, Any] = {
        "devices": [f"{device.platform}:{device.id} ({device.device_kind})" for device in resources.devices()],
        "cores": resources.cores(),
        "chunk_slots": resources.sizes().chunk_slots,
        "memory_gb": now.memory,
        "cluster_workers": now.client and len(now.client.nthreads()),
    }
    if options.json:
        print(json.dumps(facts | used, indent=2))
        return
    for name, value in (facts | used).items():
        print(f"{name:16} {', '.join(value) if isinstance(value, list) else 'none' if value is None else value}")
