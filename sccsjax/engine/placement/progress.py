"""The progress bar of a long run."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(total: int, unit: str, *, done: int = 0, wanted: bool = True) -> "tqdm":
    """It appears after three seconds, in a terminal or a notebook. A log would keep each of its redrawings."""
    from tqdm import tqdm

    watched = type(sys.stderr).__module__.startswith("ipykernel") or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, initial=done, unit=f" {unit}", delay=3, leave=False, disable=not (wanted and watched))
