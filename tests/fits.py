"""Fits with contents that would be slow or hard to get from data."""

from dataclasses import replace

import sccsjax as sccs
from sccsjax.api.analysis import Analysis
from sccsjax.api.fit import analysis_of
from sccsjax.inference.solved import Solved


def with_model(fit, **changes):
    analysis = analysis_of(fit)
    return sccs.Fit(Analysis(analysis.call, Solved(replace(analysis.model, **changes), analysis.solved.estimates)))
