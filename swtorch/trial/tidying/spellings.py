"""Labels that differ only by case or by spaces are one label, unless the data say otherwise."""

from collections import defaultdict
from collections.abc import Callable

import pandas as pd

from swtorch._utils import values
from swtorch.notes import Ids, Note, Unit, info, warning
from swtorch.trial.tidying.draft import Draft

_ROLES = ("cluster", "individual", "stratum", "covariate", "subgroup", "described column", "condition")
RARE = 0.2  # of a label's rows; a spelling that has more may be meant


def _spaced(word: str) -> str:
    return values.spaced(word if isinstance(word, str) and word.isascii() else values.text(word))


def fold(word: str) -> str:
    """What the spellings of a label share."""
    return _spaced(word).casefold()


def unify_spellings(draft: Draft) -> None:
    """Give each label its most common spelling."""
    people = {column.name for column in draft.columns("individual")}
    for column in draft.open_to_doubt(*_ROLES):
        unit: Unit = "person" if column.name in people else "cluster"
        spelling = _spellings(draft, column, fold)
        if spelling and _case_matters(draft, column, spelling):
            labels = Ids(sorted({*spelling, *spelling.values()}), unit, most=6)
            apart = " differ only by case. They stay apart, since the data would contradict joining them."
            draft.notes.append(info("labels_kept_apart", f"In {column.name!r}, some labels", labels, apart))
            spelling = _spellings(draft, column, _spaced)
        if not spelling:
            continue
        draft.put(_respelt(column, spelling))
        changed = {word: usual for word, usual in spelling.items() if values.text(word) != values.text(usual)}
        if changed:
            draft.notes.append(_joined_note(column, changed, unit))


def _joined_note(column: pd.Series, changed: dict[str, str], unit: Unit) -> Note:
    """A warning if a spelling that differs by case is common enough to be meant."""
    counts = column.value_counts()
    labels = Ids(sorted({*changed, *changed.values()}), unit, most=6)
    parts = f"{column.name!r}, labels that differ only by case or spaces were taken as one", labels, "."
    for word, usual in changed.items():
        is_common = counts[word] > RARE * (counts[word] + counts[usual])
        if is_common and _spaced(word) != _spaced(usual):
            advice = " To keep them apart, name the column in as_written= (--as-written)."
            return warning("joined_labels", "in ", *parts, advice)
    return info("joined_labels", "In ", *parts)


def _spellings(draft: Draft, column: pd.Series, key: Callable[[str], str]) -> dict[str, str]:
    """The usual spelling of each word that has another."""
    words = draft.words(column)
    if len({key(word) for word in words}) == len(words):
        return {}
    groups, counts = defaultdict(list), column.value_counts().to_dict()
    for word in words:
        if key(word).casefold() not in values.MISSING:
            groups[key(word)].append(word)
    usual = {label: min(group, key=lambda word: (-counts[word], word)) for label, group in groups.items()}
    return {word: usual[label] for label, group in groups.items() for word in group if word != usual[label]}


def _respelt(column: pd.Series, spelling: dict[str, str]) -> pd.Series:
    cells = column.astype(object)
    return cells.where(~cells.isin(spelling), cells.map(spelling)).astype(column.dtype)


def _case_matters(draft: Draft, column: pd.Series, spelling: dict[str, str]) -> bool:
    """If joining would leave one label, give a cluster two treatments, or give a person two rows in a period."""
    if len({fold(word) for word in draft.words(column)}) == 1:
        return True
    is_cluster = column.name in [part.name for part in draft.columns("cluster")]
    is_person = column.name in [part.name for part in draft.columns("individual")]
    if not is_cluster and not is_person:
        return False

    def conflicts(own: pd.Series) -> int:
        roles = ("cluster", "period", "individual") if is_person else ("cluster", "period")
        keys = [own if other.name == own.name else other for other in draft.columns(*roles)]
        details = list(draft.columns("outcome") if is_person else draft.columns("start", "treatment"))
        rows = pd.concat([*keys, *details], axis=1, ignore_index=True)
        rows = rows.dropna() if is_person else rows.drop_duplicates()
        return int(rows.duplicated(list(range(len(keys)))).sum())

    return conflicts(_respelt(column, spelling)) > conflicts(_respelt(column, _spellings(draft, column, _spaced)))
