"""What a fit on strata reads beyond its own rows, for its digest: the series behind its lags, and its clusters."""

from collections.abc import Sequence

import numpy as np

from sccsjax.data.identity import numbered
from sccsjax.data.strata_clusters import clusters_of
from sccsjax.data.strata_reader import Reader
from sccsjax.io import digests


def with_surroundings(digest: str, reader: Reader, lagged: Sequence[str], cluster: object) -> str:
    """A fit that has neither keeps its digest."""
    further = []
    if lagged:
        order = np.lexsort((reader.days.day, reader.days.place))
        further += [reader.days.place[order], reader.days.day[order]]
        further += [numbered(reader.covariate(column, order))[0] for column in lagged]
    if (clusters := clusters_of(reader, reader.sample(), cluster)) is not None:
        further.append(clusters)
    return digests.of_settings([digest, digests.of_columns([further])]) if further else digest
