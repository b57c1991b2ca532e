"""`swtorch demo`."""

from pathlib import Path
from typing import Annotated

import typer

import swtorch as sw

STEPS = [
    ("Unadjusted", "none", "independence"),
    ("Linear adjustment", "linear", "independence"),
    ("Neural adjustment", "neural", "independence"),
    ("Neural, with the paper's QIF", "neural", "qif"),
    ("Neural, with the default correlation", "neural", "auto"),
]


def demo(
    seed: Annotated[int, typer.Option(help="Seed of the simulated trial.", min=0)] = 0,
    csv: Annotated[Path | None, typer.Option(help="Also write the simulated data here, to practise on.")] = None,
) -> None:
    """Simulate a trial, analyse it, and show what adjustment and the correlation model gain."""
    from swtorch.display import text
    from swtorch.results import export

    drawn = sw.simulation.Paper(clusters=100).draw(seed)
    if csv:
        export.to_csv(drawn.frame.drop(columns="g"), csv)
    print(
        "A simulated trial whose true effect is 1, and whose outcome is far from linear in its covariates.\n",
        flush=True,
    )
    predictions = {learner: sw.crossfit(drawn.trial, learner=learner) for learner in ("none", "linear", "neural")}
    results = {
        name: sw.estimate(drawn.trial, predictions[learner], correlation=weights) for name, learner, weights in STEPS
    }
    rows = [["Analysis", "Estimate (95% CI)", "SE", "Variance saved"]]
    for name, result in results.items():
        saved = 1 - (result.std_error / results["Unadjusted"].std_error) ** 2
        low, high = result.conf_int()
        rows.append(
            [name, f"{result.estimate:.2f} ({low:.2f} to {high:.2f})", f"{result.std_error:.3f}", f"{saved:.0%}"]
        )
    print(*text.columns(rows), sep="\n")
    print("\nThe last of these is what swtorch.fit(trial) gives:\n")
    print(list(results.values())[-1].summary())
