"""Sizes past which input is refused, before anything large is allocated. All are well above real studies."""

from sccsjax.errors import InputError

DAY_NUMBER = 1_000_000
"""Largest day number. Larger ones are dates written as digits, such as 20210304."""
SPAN = 100_000
"""Days from the first day that anybody is observed to the last."""
PARAMETERS = 5_000
"""Those under no lasso or ridge; or all, wherever a matrix of terms by terms is needed."""
PENALISED = 100_000
"""Terms under a lasso or a ridge."""
SEGMENTS = 100_000
"""Pieces of one case's time line, or rows of one stratum."""
ALL_SEGMENTS = 200_000_000
"""Pieces into which windows and time effects cut all the cases together."""
PATTERN_CELLS = 100_000_000
"""Distinct combinations of windows and groups, times the parameters."""
UNPACKED_BYTES = 200_000_000
EXPANSION = 200
"""A compressed file may unpack to UNPACKED_BYTES, or to this many times its size if that is more."""
FILE_CELLS = 2_000_000_000
"""Rows times columns of a Parquet file or a sheet, which can be far more than its size suggests."""
COUNT = 1_000_000_000
"""Largest frequency weight, or count of events in a row."""
SUBGROUPS = 10_000
REPLICATES = 1_000_000
SIMULATED = 20_000_000
"""Cases, events or periods in one simulated data set."""
EXPECTED_EVENTS = 500
"""Of one simulated case."""
PERSON_PERIODS = 50_000_000
FORMULA_CELLS = 500_000_000
"""Rows times parameters."""
MIXTURE_COLUMNS = 25
"""Covariates of the model for the end of observation, which has four parameters for each."""
BASIS_FUNCTIONS = 200
RECURSION_STEPS = 200_000_000
"""For one stratum: its rows times its ones, or its zeros if they are fewer."""
MAX_EVENTS = 20_000
"""That a sequential test plans to watch. The exact sums take time as its square."""
WATCHED_EVENTS = 100_000
"""That it has counted, since the last look may pass the plan."""
SCANNED_DAYS = 2_000
"""Of the window within which a scan searches."""
SCANNED_WINDOWS = 100_000
PLOT_ROWS = 200
"""Terms in a forest plot, or cases in a plot of time lines."""
PLOT_BARS = 2_000
PAIR_SIDE = 4_096
"""Events or segments of one case in the diagonal dependence model, which takes all pairs of them."""


def check(count: float, limit: int, what: str, advice: str) -> None:
    """Refuses a `count` above the `limit`. `what` is the plural noun for the things counted."""
    if count > limit:
        raise InputError(f"{count:,.0f} {what}: the limit is {limit:,}. {advice}")
