"""Numbers as people read them."""

import math
from itertools import pairwise

HIDDEN = "*"
_STEPS_APART = 5
"""Of the last digit, between a ratio and its bounds."""


def ratio_text(ratio: float, resolution: float = math.inf) -> str:
    """Two decimals, or two digits if it is very small or large; and more where they are coarser than `resolution`."""
    if not math.isfinite(ratio):
        return "-" if math.isnan(ratio) else "inf"
    if ratio <= 0:
        return f"{ratio:.2g}"
    magnitude = math.floor(math.log10(ratio))
    decimals = math.ceil(-math.log10(min(max(resolution, 1e-15 * ratio, 1e-300), 1e300)) - 1e-9)
    if 0.095 <= ratio < 1e4:
        return f"{ratio:.{max(decimals, 2)}f}"
    return f"{ratio:.{max(decimals + magnitude + 1, 2)}g}"


def figure_texts(ratio: float, lower: float, upper: float) -> tuple[str, str]:
    """A ratio and its interval, with the digits that tell the three apart, and that show which side of 1 a bound is."""
    figures = sorted({figure for figure in (ratio, lower, upper) if 0 < figure < math.inf})
    if math.isnan(lower) and math.isnan(upper):
        distance = abs(ratio - 1)
        return ratio_text(ratio, distance if distance > 1e-12 else math.inf), ""
    # Relative gaps, since the smallest of three figures far apart says nothing about the digits of the largest.
    gap = min((1 - smaller / larger for smaller, larger in pairwise(figures)), default=math.inf)
    resolution = gap * figures[0] / _STEPS_APART if gap < 0.5 else math.inf

    def bound_text(bound: float) -> str:
        written = ratio_text(bound, resolution)
        rounds_to_1 = math.isfinite(bound) and bound != 1 and float(written) == 1
        return ratio_text(bound, abs(bound - 1)) if rounds_to_1 else written

    return ratio_text(ratio, resolution), f"({bound_text(lower)}, {bound_text(upper)})"


def count_text(count: float) -> str:
    if math.isnan(count):
        return ""
    return f"{count:,.0f}" if count == round(count) or count >= 1000 else f"{count:.4g}"


def p_text(p_value: float) -> str:
    if math.isnan(p_value):
        return ""
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def interval_text(lower: float, upper: float) -> str:
    return figure_texts(math.nan, lower, upper)[1]


def total_text(count: float | None) -> str:
    """A count that is missing only if it is masked."""
    return HIDDEN if count is None or math.isnan(count) else count_text(count)
