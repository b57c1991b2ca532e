"""The lowest versions that users may have. `make test-lowest` runs the readers and some fits on them."""

import runpy
from pathlib import Path

import pytest
from packaging.version import Version

LOWEST = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "lowest.py"))["lowest_versions"]()


@pytest.mark.parametrize(
    ("name", "last_unfit"),
    [
        ("pyreadstat", "1.3.2"),  # reads no open files, so every Stata, SPSS and SAS file seems damaged
        ("python-calamine", "0.10.0"),  # aborts the interpreter on a stray cell in the far corner of a sheet
    ],
)
def test_versions_that_are_known_to_fail_are_not_allowed(name, last_unfit):
    assert Version(LOWEST[name]) > Version(last_unfit)
