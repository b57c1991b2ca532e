"""A planned trial's power and its randomization, as text."""

import textwrap
from typing import Any

from swtorch._utils.words import count, joined, printable
from swtorch.display import text

_SYMBOLS = {0: ".", 1: "#", None: " "}


def power_summary(facts: dict[str, Any], could_gain: bool) -> str:
    """From `Power.to_dict`. `could_gain` is whether randomization inference would have more power."""
    assumed = facts["assumptions"]
    textbook = f"{facts['normal_power']:.1%}, with a standard error of {facts['std_error']:.3g}"
    headline = f"Textbook power {facts['normal_power']:.1%}"
    if "power" in facts:
        headline = f"Power {facts['power']:.0%} for swtorch's test ({facts['normal_power']:.0%} by the textbook)"
    spread = f"SD {assumed['sd']:.3g}" if assumed["risk"] is None else f"risk {assumed['risk']:.3g} under control"
    correlations = [f"ICC {assumed['icc']:.3g}", f"CAC {assumed['cac']:.3g}"]
    if assumed["decay"] != 1:
        correlations.append(f"decay {assumed['decay']:.3g}")
    if assumed["iac"] != 0:
        correlations.append(f"IAC {assumed['iac']:.3g}")
    durations = assumed["durations"]
    listed = ", ".join(map(str, durations)) if isinstance(durations, list) else durations
    mean = "" if isinstance(assumed["cell_size"], float) else " on average"
    lines = [
        ("Clusters", f"{facts['n_clusters']:,}, in {len(assumed['clusters'])} sequences"),
        ("Outcomes", f"{facts['outcomes']:,.0f}, {facts['cell_size']:,.7g} in a cell{mean}"),
        ("Effect", f"{assumed['effect']:g}, {'constant' if durations is None else f'mean over durations {listed}'}"),
        ("Outcome", f"{spread}; {', '.join(correlations)}"),
        ("Covariates", f"explain {assumed['r_squared']:.0%} of the variance within cells"),
        ("Textbook", textbook),
    ]
    sides = f"two-sided at {100 * assumed['alpha']:g}%"
    if assumed["margin"] is not None:
        lines.insert(3, ("Margin", f"{assumed['margin']:g}, for non-inferiority"))
        sides = f"one-sided at {50 * assumed['alpha']:g}%"
    if "test" in facts:
        lines.append(("Test", f"{sides}, {assumed['estimand']} estimand; {facts['test']}"))
    if could_gain:
        lines.append(("Few clusters", "inference='randomization' has more power, and speaks for these clusters alone"))
    wedge = [
        [f"{clusters:,}", " ".join(_SYMBOLS[state] for state in row)]
        for clusters, row in zip(assumed["clusters"], assumed["pattern"], strict=True)
    ]
    drawing = text.columns([["Clusters", "Periods"], *wedge], left=2)
    return "\n".join(
        [headline, "", *text.columns(lines, left=2), "", *drawing, "(. control, # treated, blank: unobserved)"]
    )


def allocation_summary(facts: dict[str, Any]) -> str:
    """From `Allocation.to_dict`. It begins with sentences for a protocol."""
    settings, clusters = facts["settings"], facts["clusters"]
    starts = list(clusters[0]["chances"])
    within = f", within strata of {joined(map(str, settings['strata']))}" if settings["strata"] else ""
    sentences = [
        f"We randomized {count(len(clusters), 'cluster')} to {len(starts)} sequences{within}, with swtorch "
        f"{facts['version']} and the seed {settings['seed']}."
    ]
    if settings["balance"]:
        among = f"all {facts['considered']:,}" if facts["all"] else f"{facts['considered']:,} random ones"
        sentences.append(
            f"The allocation was drawn from the {facts['allowed']:,} of {among} that best balanced "
            f"{joined(map(str, settings['balance']))} between treated and control clusters over the periods."
        )
    rows = [["Cluster", "Start", *(f"Chance of {start}" for start in starts)]]
    rows += [
        [own["cluster"], str(own["start"]), *(f"{share:.0%}" for share in own["chances"].values())] for own in clusters
    ]
    paragraph = textwrap.wrap(printable(" ".join(sentences)), text.WIDTH)
    return "\n".join([*paragraph, "", *text.columns(rows, left=2), *text.bullets(facts["notes"])])
