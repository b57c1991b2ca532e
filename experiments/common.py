"""What the experiments share: their flags, and where their results go."""

import argparse
from pathlib import Path

import pandas as pd

from swtorch.simulation import run_study

HERE = Path(__file__).parent


def arguments(about: str, replicates: int | None = None, parts: tuple[str, ...] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=about)
    if parts:
        parser.add_argument("part", choices=parts)
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--tiny", action="store_true", help="Only check that the experiment runs.")
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--device", default="auto", help="For scale.py.")
    parser.add_argument("--cache", type=Path, default=HERE.parent / ".cache", help="Empty it after changing swtorch.")
    parser.add_argument("--output", type=Path, default=HERE / "results")
    return parser.parse_args()


def study(given: argparse.Namespace, designs: dict, methods: dict, replicates: int, seed: int = 0) -> pd.DataFrame:
    """Run a study as the flags ask. A tiny one has two trials of the first design."""
    if given.tiny:
        return run_study(dict([next(iter(designs.items()))]), methods, 2, seed=seed)
    return run_study(
        designs, methods, given.replicates or replicates, seed=seed, n_jobs=given.n_jobs, cache=given.cache
    )


def write(given: argparse.Namespace, name: str, table: pd.DataFrame) -> None:
    print(table.to_string(index=False, float_format="{:.4g}".format))
    if not given.tiny:
        given.output.mkdir(parents=True, exist_ok=True)
        table.to_csv(given.output / f"{name}.csv", index=False, float_format="%.5g")
