"""Evidence from several fits: calibration by negative controls, and the pooling of sites."""

from sccsjax.evidence.network import Network
from sccsjax.evidence.null import Null, fit_null
from sccsjax.evidence.pool import pool
from sccsjax.evidence.pooled import Pooled
from sccsjax.evidence.profiles import Profile
from sccsjax.evidence.site import Site, fit_site

__all__ = ["Network", "Null", "Pooled", "Profile", "Site", "fit_null", "fit_site", "pool"]
