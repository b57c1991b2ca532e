"""Numbers in words, and aligned columns."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from swtorch._utils.words import p_clause, printable
from swtorch.effects.scales import SCALES
from swtorch.results.inference import Contrast, Test
from swtorch.results.randomization import RandomizationTest, Randomized, intervals_of

WIDTH = 100
# All that HTML and XML forbid, and those that reverse the text that follows. Joiners and spaces belong to some scripts.
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def without_controls(words: str) -> str:
    """With control characters spelt out, for a page or a document."""
    return _CONTROLS.sub(lambda match: printable(match[0]), words)


def number(value: float, scale: float) -> str:
    """Round to the third digit of `scale`, which is usually the standard error."""
    if not math.isfinite(value):
        return "-"
    if not (math.isfinite(scale) and scale > 0):
        scale = abs(value) or 1.0
    decimals = 2 - math.floor(math.log10(scale))
    return f"{value:z,.{max(decimals, 0)}f}" if decimals <= 8 else f"{value:.3e}"


def with_mcse(row: Mapping[str, Any], key: str, scale: float) -> str:
    """A Monte Carlo study's figure with its error in brackets, as in '0.950 (0.007)'."""
    return f"{number(row[key], scale)} ({number(row[key + '_mcse'], scale)})"


def precision(contrast: Contrast) -> float:
    """What an estimate and its limits are rounded by. A ratio keeps at least two decimals."""
    if not SCALES[contrast.scale].is_ratio:
        return contrast.std_error
    return min(1.0, 10 * contrast.estimate * contrast.std_error, contrast.estimate * 10)


def p_value(value: float) -> str:
    """For a table's cell."""
    if math.isnan(value):
        return "-"
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def limits(contrast: Contrast, level: float | None = None, scale: float | None = None) -> str:
    """As in '0.12 to 0.34', rounded by `scale` or else by the standard error."""
    if math.isnan(contrast.std_error):
        return "-"
    return between(*contrast.conf_int(level), scale or precision(contrast))


def between(low: float, high: float, scale: float) -> str:
    """Two limits, rounded by `scale`."""
    if math.isinf(low) and math.isinf(high):
        return "unbounded"
    return " to ".join("unbounded" if math.isinf(limit) else number(limit, scale) for limit in (low, high))


def confidence(level: float) -> str:
    """As in '95% CI'."""
    return f"{level * 100:g}% CI"


def interval(contrast: Contrast, level: float | None = None) -> str:
    """As in '0.23 (95% CI 0.12 to 0.34)'. The level is the contrast's own, unless another is given."""
    estimate = number(contrast.estimate, precision(contrast))
    if math.isnan(contrast.std_error):
        return f"{estimate} (no interval: see the notes)"
    return f"{estimate} ({confidence(level or contrast.level)} {limits(contrast, level)})"


def cells(contrast: Contrast, level: float | None = None, scale: float | None = None) -> list[str]:
    """The estimate, its standard error, its limits and its p-value. Differences are rounded by any common `scale`."""
    error_scale = scale or contrast.std_error
    scale = precision(contrast) if SCALES[contrast.scale].is_ratio else error_scale
    numbers = [number(contrast.estimate, scale), number(contrast.std_error, error_scale)]
    return [*numbers, limits(contrast, level, scale), p_value(contrast.p_value)]


def headings(scale: str, level: float) -> list[str]:
    """Of `cells`."""
    return [*SCALES[scale].headings, confidence(level), "p"]


def test(result: Test) -> str:
    """The statistic, its degrees of freedom and its p-value."""
    if result.df_denominator is None:
        return f"chi-squared({result.df}) = {result.statistic:.2f}, {p_clause(result.p_value)}"
    return f"F({result.df}, {result.df_denominator:.0f}) = {result.statistic:.2f}, {p_clause(result.p_value)}"


def allocations(test: RandomizationTest) -> str:
    """As in 'all 720 allocations'."""
    return f"all {test.allocations:,} allocations" if test.exact else f"{test.allocations:,} random allocations"


def reference(randomized: Randomized) -> str:
    """What the trial's own score was compared with."""
    return allocations(randomized.test) if randomized.permutes else "the normal approximation to its allocations"


def randomization(test: RandomizationTest, scale: float) -> str:
    """The p-value and the interval, rounded by `scale`."""
    intervals = intervals_of(test)
    found = intervals.at()
    if math.isnan(found.low):
        return f"{p_clause(test.p_value)}, from {allocations(test)} (no interval: see the notes)"
    bounds = between(found.low, found.high, scale)
    return f"{p_clause(test.p_value)}, {confidence(intervals.level)} {bounds}, from {allocations(test)}"


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Align a table: the first `left` columns to the left, and the others to the right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in rows
    ]


def labelled(pairs: Sequence[tuple[str, str]], width: int | None = None) -> list[str]:
    """Labels and their texts in two columns. With a `width`, a longer text continues under itself."""
    lines = columns(pairs, left=2)
    if width is None:
        return lines
    indent = " " * (max(len(printable(label)) for label, _ in pairs) + 2)
    wrapper = textwrap.TextWrapper(width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)
    return [part for line in lines for part in wrapper.wrap(line)]


def bullets(notes: Iterable[str]) -> list[str]:
    """The notes under a heading, or nothing if there are none."""
    wrapper = textwrap.TextWrapper(WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)
    lines = [line for note in notes for line in wrapper.wrap(printable(note))]
    return ["", "Notes", *lines] if lines else []
