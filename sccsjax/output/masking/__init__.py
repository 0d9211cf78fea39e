"""The gate that every output of a masked run passes through, as plain functions of plain records.

`counts` decides which counts and times are hidden, `records` lets through only the columns and fields that it
declares, and `messages` only the words that cannot have come from the data.
"""
