import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from swtorch.cli import main

matplotlib.use("agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real():
    """The folder with the four real trials."""
    if "SWTORCH_DATA" not in os.environ:
        pytest.skip("SWTORCH_DATA does not name the folder with the real trials (see docs/real-trials.md)")
    return Path(os.environ["SWTORCH_DATA"]).resolve()


@pytest.fixture
def run(capsys):
    """Run the command line in this process, and return its exit status, stdout and stderr."""

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return command
