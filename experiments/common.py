"""What the experiments share: their flags, and where their results go."""

import argparse
from pathlib import Path

import pandas as pd

from swtorch.simulation import run_study

HERE = Path(__file__).parent
RESULTS = HERE / "results"


def arguments(about: str, parts: tuple[str, ...] = (), **own_flags: dict) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=about)
    if parts:
        parser.add_argument("part", choices=parts)
    parser.add_argument("--replicates", type=int, help="Trials for each row, in place of the committed numbers.")
    parser.add_argument("--tiny", action="store_true", help="Only check that the experiment runs, and keep nothing.")
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--cache", type=Path, default=HERE.parent / ".cache", help="Where finished trials are kept.")
    parser.add_argument("--output", type=Path, default=RESULTS)
    for name, settings in own_flags.items():
        parser.add_argument(f"--{name}", **settings)
    return parser.parse_args()


def study(given: argparse.Namespace, designs: dict, methods: dict, replicates: int, seed: int = 0) -> pd.DataFrame:
    """Run a study as the flags ask. A tiny one has two trials of the first design."""
    if given.tiny:
        return run_study(dict([next(iter(designs.items()))]), methods, 2, seed=seed)
    return run_study(
        designs, methods, given.replicates or replicates, seed=seed, n_jobs=given.n_jobs, cache=given.cache
    )


def write(given: argparse.Namespace, name: str, table: pd.DataFrame, show: bool = True) -> None:
    if show:
        print(table.to_string(index=False, float_format="{:.4g}".format))
    if not given.tiny:
        path = given.output / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(path, index=False, float_format="%.5g")
