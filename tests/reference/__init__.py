"""The case series methods, one row for each day of each case. Slow and plain, and independent of the package.

It follows what the manual and the papers say that a setting means, never the package's code. Days are whole numbers
(since 1970, where the calendar matters) and both ends of every period are included.
"""

from tests.reference.days import Days
from tests.reference.design import expand
from tests.reference.records import Case, Dose, Risk, Study
from tests.reference.times import day_number

__all__ = ["Case", "Days", "Dose", "Risk", "Study", "day_number", "expand"]
