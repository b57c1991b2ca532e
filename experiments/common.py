"""What the experiments share: their flags, and where their results go."""

import argparse
from pathlib import Path

import pandas as pd

from swtorch.simulation import run_study

HERE = Path(__file__).parent
RESULTS = HERE / "results"


def arguments(
    about: str, parts: tuple[str, ...] = (), reruns: tuple[str, ...] = (), **own_flags: dict
) -> argparse.Namespace:
    """Read the command line. `reruns` are the parts in which a design can be run again on new trials."""
    parser = argparse.ArgumentParser(description=about)
    if parts:
        parser.add_argument("part", choices=parts)
    parser.add_argument("--replicates", type=int, help="Trials for each row, in place of the committed numbers.")
    parser.add_argument("--tiny", action="store_true", help="Only check that the experiment runs, and keep nothing.")
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--cache", type=Path, default=HERE.parent / ".cache", help="Where finished trials are kept.")
    parser.add_argument("--output", type=Path, default=RESULTS)
    if reruns:
        parser.add_argument("--seed", type=int, help="Any but 0 gives new trials, and a file of their own.")
        parser.add_argument("--only", help="How the names of the designs to run begin.")
    for name, settings in own_flags.items():
        parser.add_argument(f"--{name}", **settings)
    parser.set_defaults(seed=0, only="")
    given = parser.parse_args()
    if (given.seed or given.only) and given.part not in reruns:
        parser.error(f"--seed and --only act only in: {', '.join(reruns)}")
    return given


def some(given: argparse.Namespace, designs: dict) -> list[tuple]:
    """The names and designs that `--only` picks. A tiny run has the first of them."""
    chosen = [(name, design) for name, design in designs.items() if name.startswith(given.only)]
    if not chosen:
        raise SystemExit(f"No design begins with {given.only!r}. They are: {'; '.join(designs)}")
    return chosen[: 1 if given.tiny else None]


def study(given: argparse.Namespace, designs: dict, methods: dict, replicates: int) -> pd.DataFrame:
    """Run a study as the flags ask. A tiny one has two trials."""
    chosen = dict(some(given, designs))
    if given.tiny:
        return run_study(chosen, methods, 2, seed=given.seed)
    count = given.replicates or replicates
    return run_study(chosen, methods, count, seed=given.seed, n_jobs=given.n_jobs, cache=given.cache)


def write(given: argparse.Namespace, name: str, table: pd.DataFrame, show: bool = True) -> None:
    """A run on new trials has a file of its own. That of `--only` some designs joins the others in its file."""
    if show:
        print(table.to_string(index=False, float_format="{:.4g}".format))
    if given.tiny:
        return
    path = given.output / f"{name}{'_rerun' if given.seed else ''}.csv"
    if given.only and path.exists():
        earlier, design = pd.read_csv(path), table.columns[0]
        table = pd.concat([earlier[~earlier[design].isin(table[design])], table])
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False, float_format="%.5g")
