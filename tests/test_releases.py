"""A program that was written against a release must run on every later one."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("release", [1, 2])
def test_the_program_runs_and_its_saved_results_open(release):
    program = Path(__file__).parent / f"release{release}" / "program.py"
    done = subprocess.run([sys.executable, program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout == f"release {release}'s program runs, and its saved results open\n"
