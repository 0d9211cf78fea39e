"""Formulas, read by the rules of R."""
