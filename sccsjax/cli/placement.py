"""Running a command on the devices or the cluster that its options name."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from sccsjax.engine.placement import resources
from sccsjax.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def chosen_resources(options: argparse.Namespace) -> Iterator[None]:
    with ExitStack() as stack:
        client = options.scheduler and stack.enter_context(_connect(options.scheduler))
        with resources.resources(
            client=client, devices=options.devices, memory=options.memory, worker_timeout=options.worker_timeout
        ):
            yield


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a cluster needs Dask. Install it with: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    return client
