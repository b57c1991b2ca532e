import json
import math
from dataclasses import dataclass

import pandas as pd
import pytest

import swtorch as sw
from swtorch._utils.values import for_json
from swtorch.notes import warning
from swtorch.results.serialise import deserialise, serialise


@dataclass
class NewSection:
    tests: dict[str, sw.Test]
    table: pd.DataFrame | None
    notes: tuple[sw.Note, ...]
    share: float = 0.5


def test_a_new_section_comes_back_by_its_annotations():
    tests = {"a": sw.Test("no effect", 2.0, 1, None, 0.16)}
    section = NewSection(tests, pd.DataFrame({"x": [1.5, math.nan]}), (warning("code", "text"),), math.nan)
    stored = json.loads(json.dumps(for_json(serialise(section)), allow_nan=False))
    assert (stored["table"], stored["share"]) == ({"x": [1.5, None]}, None)
    back = deserialise(NewSection, stored)
    assert back.tests == tests
    pd.testing.assert_frame_equal(back.table, section.table)
    assert [(note, note.code, note.level) for note in back.notes] == [("Warning: text", "code", "warning")]
    assert math.isnan(back.share)


def test_an_absent_field_takes_its_default_and_a_mistyped_one_is_refused():
    older = {"tests": {}, "table": None, "notes": []}
    assert deserialise(NewSection, older) == NewSection({}, None, (), 0.5)
    with pytest.raises(TypeError, match="not a number"):
        deserialise(NewSection, older | {"share": "half"})
