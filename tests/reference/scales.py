"""Write the simulated trial that scales.R fits, as CSV on standard output."""

import sys

from swtorch.simulation import Wedge


def counts():
    """Events in person-time, with a ratio that falls with duration and some missing cells."""
    design = Wedge(clusters=14, sequences=7, outcome="count", person_time=True, scale="ratio", effect=0.7, rising=True)
    return design.draw(2).frame.query("(cluster + 2 * period) % 9 != 0")[["cluster", "period", "start", "y", "time"]]


if __name__ == "__main__":
    counts().to_csv(sys.stdout, index=False)
