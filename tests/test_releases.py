"""A program that was written against release 1 must run on every later one."""

import subprocess
import sys
from pathlib import Path


def test_the_program_runs_and_its_saved_results_open():
    program = Path(__file__).parent / "release1" / "program.py"
    done = subprocess.run([sys.executable, program], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "release 1's program runs, and its saved results open\n"), done.stderr
