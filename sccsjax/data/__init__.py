"""Clean columns into checked cases and strata, with their attrition."""
