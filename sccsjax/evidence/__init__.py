"""Evidence from several fits: calibration by negative controls, and the pooling of sites."""

from sccsjax.evidence.null import Null, fit_null
from sccsjax.evidence.pool import pool
from sccsjax.evidence.pooled import Pooled
from sccsjax.evidence.profiles import Profile

__all__ = ["Null", "Pooled", "Profile", "fit_null", "pool"]
