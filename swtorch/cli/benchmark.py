"""`swtorch benchmark`."""

import platform
import time
from typing import Annotated, Any

import typer

import swtorch as sw

PERIODS, CELL_SIZE = 10, 40
# How far a device's estimate may lie from the CPU's, in standard errors, and its standard error above the CPU's.
# Its networks may have other sizes, and round otherwise.
TOLERANCES = {"linear": (1e-6, 1e-6), "auto": (0.5, 0.05)}


def benchmark(
    device: Annotated[str, typer.Option(help="What to hold against the CPU: cuda, cuda:N, several, or mps.")] = "auto",
    rows: Annotated[int, typer.Option(help="Of the simulated trial.", min=10_000, max=10**8)] = 1_000_000,
) -> None:
    """Check a GPU's answers against the CPU's on a simulated trial, and print both times."""
    from swtorch._utils.devices import describe_devices
    from swtorch._utils.fingerprint import versions
    from swtorch.display import text

    print(f"{describe_devices(device)}; {platform.platform()}")
    print(", ".join(f"{name} {version}" for name, version in {"swtorch": sw.__version__, **versions()}.items()))
    sizes: dict[str, Any] = {"sequences": PERIODS - 1, "cell_size": CELL_SIZE, "size_spread": 0, "fixed_cells": True}
    trial = sw.simulation.Wedge(clusters=rows // (PERIODS * CELL_SIZE), shape="interactions", **sizes).draw().trial
    print(f"{trial.n_rows:,} rows in {trial.n_clusters:,} clusters, with a true effect of 1\n", flush=True)

    table, agree = [["Learner", "Device", "Agrees", "Seconds", "Times faster", "Estimate", "SE"]], True
    for learner, (shift, widening) in TOLERANCES.items():
        (cpu_seconds, on_cpu), (seconds, found) = (_timed(trial, learner, name) for name in ("cpu", device))
        is_near = abs(found.estimate - on_cpu.estimate) <= shift * on_cpu.std_error
        is_sound = is_near and found.std_error <= (1 + widening) * on_cpu.std_error
        agree &= is_sound
        for name, verdict, taken, result in (
            ("cpu", "", cpu_seconds, on_cpu),
            (device, "yes" if is_sound else "NO", seconds, found),
        ):
            figures = f"{taken:.2f}", f"{cpu_seconds / taken:.1f}", f"{result.estimate:.6f}", f"{result.std_error:.6f}"
            table.append([result.method["learner"], name, verdict, *figures])
    print(*text.columns(table, left=3), sep="\n")
    if not agree:
        print("\nThe device's answer differs from the CPU's. Use --device cpu, and please report this table.")
        raise typer.Exit(1)


def _timed(trial: "sw.Trial", learner: str, device: str) -> tuple[float, "sw.Result"]:
    """After a small fit, which does the imports and wakes the device."""
    warming = sw.Neural(steps=2) if learner == "auto" else learner
    sw.fit(sw.simulation.Wedge().draw().trial, learner=warming, device=device, progress=False)
    began = time.perf_counter()
    result = sw.fit(trial, learner=learner, device=device, progress=False)
    return time.perf_counter() - began, result
