"""`sccsjax info`: the versions, devices and cluster in use."""

import argparse
import json
import platform
from importlib import metadata

from sccsjax import __version__
from sccsjax.engine.placement import resources


def run(options: argparse.Namespace) -> None:
    current = resources.CURRENT.get()
    versions = {"sccsjax": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "pandas", "pyarrow")}
    used: dict[str, object] = {
        "devices": [f"{device.platform}:{device.id} ({device.device_kind})" for device in resources.devices()],
        "cores": resources.cores(),
        "chunk_slots": resources.sizes().chunk_slots,
        "memory_gb": current.memory,
        "cluster_workers": current.client and len(current.client.nthreads()),
    }
    if options.json:
        print(json.dumps(versions | used, indent=2))
        return
    for name, value in (versions | used).items():
        print(f"{name:16} {_text(value)}")


def _text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(value)
    return "none" if value is None else str(value)
