"""Sums over cases, and what solves them. It knows no epidemiology.

`placement` says where work runs, `sums` adds up a likelihood and its derivatives, and `solvers` find the maximum.
"""
