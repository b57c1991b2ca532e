"""What the name of a column, or a label of treatment, suggests."""

import re
from collections.abc import Iterable
from functools import lru_cache

NO_HINT, HINT, PLAIN = 0, 1, 2  # a name says nothing of a role, has a word for it, or is its usual term

_SITES = "hospital|clinic|facility|centre|center|practice|school|site|village|town|city|district|county|region|trust"
_PEOPLE = "person|patient|participant|subject|individual|pid|record|child|pupil|student|resident"
_TREATMENT = "treat|treatment|treated|trt|tx|intervention|condition|exposure|exposed"
_TERMS = {
    "outcome": "y|outcome|response|endpoint",
    "cluster": "cluster|clust|clus",
    "period": "period",
    "start": "start|first treat|first treated|firsttreat|gvar",
    "treatment": _TREATMENT,
}
_WORDS = {
    "cluster": f"{_SITES}|cluster|clust|clus|ward|community|unit|zip|home|team|state|province|country|municipality"
    "|icu|hosp|firm|fips|data access group|dag",
    "period": "period|month|week|quarter|qtr|year|yr|time|t|step|block|wave|visit|round|date|day|admitted|event name",
    "start": f"{_TREATMENT}|start|switch|crossover|cross over|rollout|roll out|go live|golive|first|launch"
    "|adopt|adoption|adopted|assigned|implement|gvar",
    "treatment": f"{_TREATMENT}|on|phase|post|policy|rollout|program|active",
    "individual": f"{_PEOPLE}|id",
    "person": _PEOPLE,
    "sequence": "sequence|seq|arm|wedge|cohort|stratum|strata|batch",
}
# A facility's type is no facility, a year of birth no period, and death is absorbing but no treatment.
_TRAITS = "type|size|kind|birth|born|dob"
_ENDINGS = "death|dead|died|censor|dropout|withdr|lost|ltfu|resign|retire|exit|closed|stop|last|outcome"
_AGAINST = {
    "cluster": f"{_TRAITS}|age|n|count|score|beds|population",
    "period": f"{_TRAITS}|{_TREATMENT}|age|since|duration|rel|relative|score",
    "start": f"{_TRAITS}|{_ENDINGS}|end|age|n|count|score|visit|enrol|enroll|enrolment|hired|founded|opened",
    "treatment": f"{_TRAITS}|{_ENDINGS}|event|age",
}
_SHORTEST_STEM = 6  # letters; a shorter word begins too many others, so only these endings may follow it
_SUFFIXES = "s|id|no|num|code|name|fips|date|year|month|time"

TREATED_LABEL = re.compile(r"intervention|treat(ed|ment)|exposed|active|post|after", re.IGNORECASE)
CONTROL_LABEL = re.compile(r"(control|usual|standard|baseline|before|pre|untreated|unexposed|no|not)\b", re.IGNORECASE)
TRANSITION_LABEL = re.compile(r"transition|buffer|wash.?(out|in)|training|run.?in", re.IGNORECASE)


def hint(name: object, role: str) -> int:
    """How clearly a name suggests a role: `NO_HINT`, `HINT` or `PLAIN`."""
    words = _words(name)
    if rules_out(name, role):
        return NO_HINT
    if role in _TERMS and re.fullmatch(rf"({_TERMS[role]}) ?(id|no|num|number|code|name)?", words):
        return PLAIN
    return HINT if role in _WORDS and _pattern(_WORDS[role]).search(words) else NO_HINT


def rules_out(name: object, role: str) -> bool:
    """Whether a name says that its column is something else, however well the data fit the role."""
    return role in _AGAINST and bool(_pattern(_AGAINST[role]).search(_words(name)))


def named_like_sites(names: Iterable[str], most: int = 6) -> list[str]:
    """The first columns whose names are words for a site that may hold clusters, as hospital or school_id."""
    sites = (name for name in names if re.search(rf"\b({_SITES})\b", _words(name)))
    return [name for name in sites if not re.search(rf"\b({_TRAITS})\b", _words(name))][:most]


def _words(name: object) -> str:
    """Those of a name such as siteID, first.treat or start_date."""
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()))


@lru_cache
def _pattern(words: str) -> re.Pattern[str]:
    """Find any of the words, also where a name runs it together with more, as siteid and countycode do."""
    stems = [word if len(word) >= _SHORTEST_STEM else rf"{word}({_SUFFIXES})?\b" for word in words.split("|")]
    return re.compile(rf"\b({'|'.join(stems)})")
