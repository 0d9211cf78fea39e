"""Clusters of strata, which the sandwich and the bootstrap take as their independent units."""

import numpy as np
from jaxtyping import Int

from sccsjax.data.sample import Sample
from sccsjax.data.strata_layout import column_names
from sccsjax.data.strata_reader import Reader
from sccsjax.errors import InputError


def clusters_of(reader: Reader, sample: Sample, cluster: object) -> Int[np.ndarray, " strata"] | None:
    """Each stratum's cluster, numbered from 0. `cluster` names columns, or parts of the date that `stratify` has."""
    if not (names := column_names(cluster, "cluster")):
        return None
    if reader.roles.weight is not None:
        raise InputError(
            "cluster cannot be combined with `weight`, which does not say whether the copies of a stratum share its "
            "cluster. Repeat the rows."
        )
    table, layout = reader.table, reader.layout
    date_parts = [name for name in names if name in layout.stratify and not table.has(name)]
    columns = [name for name in names if name not in date_parts]
    of_row = layout.grouping(table, columns, date_parts).group[sample.rows.source]
    of_stratum = of_row[sample.first]
    if (split := of_row != of_stratum[sample.rows.stratum]).any():
        # A stratum's residuals sum to 0, so sums over parts of it would understate the variance.
        advice = "A stratum is one term of the likelihood, so a cluster has to hold whole strata. Choose wider ones."
        raise table.fault(sample.rows.source[split], columns, "the cluster changes within a stratum", advice)
    return np.unique(of_stratum, return_inverse=True)[1]
