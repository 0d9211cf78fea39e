"""Watching a new vaccine: sequential tests, and the search for a risk window."""

from sccsjax.monitor.scan_result import Scan
from sccsjax.monitor.scanning import scan

__all__ = ["Scan", "scan"]
