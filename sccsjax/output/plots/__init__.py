"""Drawing. Each plot is a plain record, which `api.plots` gathers, and a function that draws it on an Axes.

Matplotlib is imported only inside functions, since it is slow to load.
"""
