"""Plain functions of a solved model: intervals, tests and the bootstrap."""
