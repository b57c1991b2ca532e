"""Choose among the designs that fit a table. A wrong guess is worse than none, so a tie leaves its role open."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from swtorch._utils import values
from swtorch.trial.calendar import dates
from swtorch.trial.proposals import columns, names
from swtorch.trial.proposals.columns import Column
from swtorch.trial.proposals.designs import Design, Grid, find_designs
from swtorch.trial.reading import parse

MANY_DATES = 60
LEAST_REPEATED = 0.3  # the share of rows that repeat a person, in a cohort


@dataclass
class Proposal:
    """What can be said of a table before anybody has explained it."""

    guesses: dict[str, str] = field(default_factory=dict)  # the column of each role that leaves little doubt
    candidates: dict[str, list[str]] = field(default_factory=dict)  # the columns that might have each other role
    treated: list[str] | None = None  # None if the treatment's column needs no such label; empty if it is not evident
    transition: list[str] = field(default_factory=list)
    has_daily_dates: bool = False
    treatment_stops: bool = False  # so `where` must pick the rows of one roll-out

    def add(self, role: str, found: Iterable[str], is_doubtful: bool = False) -> None:
        """Record a single column as the role's guess, and several or a doubtful one as its candidates."""
        found = list(dict.fromkeys(found))
        if len(found) == 1 and not is_doubtful:
            self.guesses[role] = found[0]
        elif found:
            self.candidates[role] = found


def propose(frame: pd.DataFrame, schedule: pd.DataFrame | None = None) -> Proposal:
    """Guess the roles of a table's columns.

    Covariates are never proposed, since only the trial's protocol can choose them.

    Parameters
    ----------
    frame : DataFrame
        The trial's rows.
    schedule : DataFrame, optional
        A row for each cluster, with its start.

    Returns
    -------
    Proposal
        The guesses, and the candidates for the roles that are left open.
    """
    table = columns.discrete_columns(frame)
    clusters, periods = columns.possible_clusters(table), columns.possible_periods(table)
    designs: list[Design] = []
    if schedule is not None:
        keys = [column for column in table if column.name in schedule and schedule[column.name].is_unique]
        clusters = keys or clusters
        designs = [design for key in keys for design in find_designs([key], periods, [], _scheduled(schedule, key))]
    if not designs:
        treatments, starts = columns.possible_treatments(table), columns.possible_starts(table)
        designs = list(find_designs(clusters, periods, treatments, starts))

    proposal = Proposal()
    proposal.add("outcome", (name for name in frame.columns if names.hint(name, "outcome")))
    if any(not design.is_doubtful for design in designs):
        _choose_design(proposal, designs, table)
    else:
        _choose_by_names(proposal, clusters, periods)
        for role in ("start", "treatment"):
            proposal.add(role, (design.rollout.name for design in designs if design.role == role), is_doubtful=True)
    _add_details(proposal, table)
    return proposal


def _scheduled(schedule: pd.DataFrame, cluster: Column) -> list[Column]:
    """The schedule's possible starts, with a value for each of the trial's rows."""
    row_of = {values.meaning(label): row for row, label in enumerate(schedule[cluster.name])}
    row = np.array([*(row_of.get(values.meaning(level), -1) for level in cluster.levels), -1])[cluster.codes]
    others = columns.possible_starts(columns.discrete_columns(schedule.drop(columns=cluster.name)))
    return [replace(column, codes=np.append(column.codes, -1)[row], is_start=len(others) == 1) for column in others]


def _best(designs: list[Design], score: Callable[[Design], Any]) -> list[Design]:
    top = max(map(score, designs))
    return [design for design in designs if score(design) == top]


def _choose_design(proposal: Proposal, found: list[Design], table: list[Column]) -> None:
    """Narrow the designs down: by the name of the roll-out, then by the cluster, the period and the roll-out."""
    sound = [design for design in found if not design.is_doubtful]
    sound = [design for design in sound if not _is_in_event_time(design, sound)]
    designs = _best(sound, lambda design: design.hint > names.NO_HINT)

    start_columns = [design.rollout for design in sound if design.role == "start" and _is_confirmed(design, sound)]
    designs = _best(designs, lambda design: design.cluster not in start_columns)
    designs = _best(designs, lambda design: design.cluster.hint("cluster"))
    clusters = _randomized_units(designs)
    proposal.add("cluster", (column.name for column in clusters), _may_be_within_clusters(clusters[0], table))
    designs = [design for design in designs if design.cluster in clusters]

    designs = _best(designs, lambda design: (design.period.hint("period") > names.NO_HINT, design.is_aligned))
    designs = _best(designs, lambda design: design.period.hint("period"))
    periods = _coarsest([design.period for design in designs])
    proposal.add("period", (column.name for column in periods))

    on_grid = [design for design in found if design.cluster in clusters and design.period in periods]
    _choose_rollout(proposal, on_grid)


def _is_in_event_time(design: Design, designs: list[Design]) -> bool:
    """Whether the supposed treatment is a function of a likelier period.

    Against the time since the start, an indicator of the later periods is staggered too.
    """

    def plausibility(period: Column) -> tuple[bool, float]:
        return period.hint("period") > names.NO_HINT, Grid(design.cluster, period).fill

    periods = {other.period for other in designs if other.cluster is design.cluster} - {design.period}
    rivals = [period for period in periods if design.rollout.is_constant_within(period)]
    return any(plausibility(period) > plausibility(design.period) for period in rivals)


def _is_confirmed(start: Design, designs: list[Design]) -> bool:
    """Whether a start is named as one, or another column tells of the same roll-out."""
    return bool(start.hint) or any(design.rollout is not start.rollout and _agree(design, start) for design in designs)


def _agree(one: Design, other: Design) -> bool:
    """Whether two designs treat the same rows."""
    rows = Grid(one.cluster, one.period).placed & Grid(other.cluster, other.period).placed
    treated = [design.period.time >= design.starts[design.cluster.codes] for design in (one, other)]
    return bool((treated[0] == treated[1])[rows].all())


def _coarsest(found: list[Column]) -> list[Column]:
    """The first of the columns in which all the others are nested, or all of them if there is none.

    Two columns that group the rows alike, as a ward's name and its number do, give the same analysis.
    """
    found = list(dict.fromkeys(found))
    outer = (column for column in found if all(column.is_constant_within(other) for other in found))
    return [first] if (first := next(outer, None)) else found


def _randomized_units(designs: list[Design]) -> list[Column]:
    """The largest units that switch as one. But a column with a level for each start may be the sequence."""
    found = list(dict.fromkeys(design.cluster for design in designs))
    sequences = {design.cluster for design in designs if len(np.unique(design.starts)) == len(design.starts)}
    units = _coarsest([column for column in found if column not in sequences] or found)
    # Above units with one row a period, such a column may as well be the cluster, and they the people of a cohort.
    if sequences and units[0] not in sequences:
        grid = next(Grid(design.cluster, design.period) for design in designs if design.cluster is units[0])
        if units[0].hint("cluster") or pd.Index(grid.cell[grid.placed]).is_unique:
            return found
    return units


def _may_be_within_clusters(unit: Column, table: list[Column]) -> bool:
    """People also switch once each. They were not randomized if the table has sites, however those are recorded."""
    if unit.hint("cluster"):
        return False
    sites = [column for column in table if column.hint("cluster") and len(column.levels) > 1]
    return bool(unit.hint("person") and sites)


def _choose_rollout(proposal: Proposal, designs: list[Design]) -> None:
    """Guess the treatment or the start, unless an equally well named column tells of another roll-out."""
    top_hint = max(design.hint for design in designs if not design.is_doubtful)
    named = [design for design in designs if design.hint >= top_hint]
    rivals = [design for design in named if design.role == "treatment"] or _best(named, lambda d: d.is_aligned)
    chosen = next(design for design in (*rivals, *named) if not design.is_doubtful)
    # An unnamed treatment that contradicts a start may show that the start is only the number of a sequence.
    if chosen.role == "start":
        treatments = [design for design in designs if design.role == "treatment" and not design.is_doubtful]
        if treatments and not any(_agree(chosen, design) for design in treatments):
            rivals += treatments
    # A column that is no wedge, and only begins once this roll-out is complete, belongs to a later study.
    others = [design for design in rivals if design.rollout is not chosen.rollout]
    others = [design for design in others if not (design.is_doubtful and design.starts.min() > chosen.starts.max())]
    if any(design.is_doubtful or not _agree(chosen, design) for design in others):
        for role in ("start", "treatment"):
            proposal.add(role, (design.rollout.name for design in rivals if design.role == role), is_doubtful=True)
        return

    # Of columns that agree, a treatment with transition rows says most. A start says more than any other treatment,
    # since it holds where cells are missing.
    agreeing = [design for design in designs if not design.is_doubtful and _agree(chosen, design)]
    marked = [design for design in agreeing if design.role == "treatment" and _marks_rows(design)]
    starts = [design for design in agreeing if design.role == "start" and design.hint]
    chosen = (marked or ([chosen] if chosen.role == "start" else starts) or [chosen])[0]
    proposal.add(chosen.role, [chosen.rollout.name])
    if chosen.role == "treatment":
        proposal.treatment_stops = chosen.stops
        _add_labels(proposal, chosen.states)


def _marks_rows(treatment: Design) -> bool:
    return (
        len(treatment.states) > 2
        or bool((treatment.rollout.codes < 0).any())
        or not treatment.is_aligned
        or treatment.stops
    )


def _add_labels(proposal: Proposal, states: tuple[str, ...]) -> None:
    """The last state is the treated one, unless it follows a second state that may be treatment too."""
    if np.isin(parse.lenient_numbers(pd.Series(states))[0], (0, 1)).all():
        return
    between = states[1:-1]
    proposal.transition = [label for label in between if names.TRANSITION_LABEL.search(label)]
    proposal.treated = [states[-1]] if len(proposal.transition) == len(between) else []


def _choose_by_names(proposal: Proposal, clusters: list[Column], periods: list[Column]) -> None:
    """Without a roll-out to bear them out, a cluster and a period need their names, and must be crossed."""
    clusters = [column for column in clusters if column.hint("cluster")]
    periods = [column for column in periods if column.hint("period")] or [c for c in periods if c.holds_dates]
    grids = [Grid(cluster, period) for cluster, period in product(clusters, periods) if cluster is not period]
    grids = [grid for grid in grids if grid.is_crossed]
    for role in ("cluster", "period"):
        found = list(dict.fromkeys(getattr(grid, role) for grid in grids))
        found = [column for column in found if column.hint(role) == names.PLAIN] or found
        if len({len(column.levels) for column in found}) == 1:
            found = _coarsest(found)
        proposal.add(role, (column.name for column in found))


def _add_details(proposal: Proposal, table: list[Column]) -> None:
    """Say whether the periods are dates that need grouping, and which column follows the people of a cohort."""
    by_name = {column.name: column for column in table}
    cluster, period = (by_name.get(proposal.guesses.get(role, "")) for role in ("cluster", "period"))
    if period is not None:
        proposal.has_daily_dates = len(period.levels) > MANY_DATES and dates.are_daily(period.levels)
    if cluster is None or period is None or proposal.has_daily_dates:
        return
    cells = pd.DataFrame({"cluster": cluster.codes, "period": period.codes})
    ids = [column for column in table if column.hint("individual") and column not in (cluster, period)]
    if ids and cells.duplicated().any():
        proposal.add("individual", (column.name for column in ids if _follows_people(cells.assign(id=column.codes))))


def _follows_people(rows: pd.DataFrame) -> bool:
    """Whether ids recur within clusters, but never within a cell."""
    return bool(rows.duplicated(["cluster", "id"]).mean() > LEAST_REPEATED and not rows.duplicated().any())
