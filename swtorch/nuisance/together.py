from typing import Any, NamedTuple


class Wanted(NamedTuple):
    label: str
    sample: Any
    setup: Any
    options: Any


def can_share(setup):
    return False


def predict_together(rows, wanted): ...
