"""Maxima of objectives and roots of estimating equations, for a batch of problems at once."""
