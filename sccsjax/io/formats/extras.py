"""Import the optional package that reads a format."""

import importlib
from pathlib import Path
from types import ModuleType

from sccsjax.errors import InputError


def require(module: str, extra: str, path: Path) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.replace("_", "-")
        raise InputError(
            f"reading {path.name} needs the package {package}. Install it with: pip install {package} "
            f'(or, in a checkout of sccsjax: pip install ".[{extra}]").'
        ) from None
