"""Watching a new vaccine: sequential tests, and the search for a risk window."""

from sccsjax.monitor.looks import take_look
from sccsjax.monitor.monitoring import Monitoring
from sccsjax.monitor.scan_result import Scan
from sccsjax.monitor.scanning import scan
from sccsjax.monitor.sequential import Sequential
from sccsjax.monitor.spending import spend_alpha

__all__ = ["Monitoring", "Scan", "Sequential", "scan", "spend_alpha", "take_look"]
