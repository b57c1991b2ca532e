"""Write the tables in docs/, each between a `<!-- name -->` line and `<!-- end -->`."""

import re
import sys
from dataclasses import MISSING, fields
from pathlib import Path

import pandas as pd

from swtorch.cli.flags import GROUPS
from swtorch.nuisance.neural.recipe import Recipe
from swtorch.simulation import Wedge

HERE = Path(__file__).parent


def results(name):
    return pd.read_csv(HERE / "results" / f"{name}.csv")


def with_error(table, column, digits=3, scale=1):
    pairs = zip(table[column] * scale, table[f"{column}_mcse"] * scale, strict=True)
    return [f"{value:z.{digits}f} ({error:.{digits}f})" for value, error in pairs]


def basics(table, digits=3):
    """What every study reports. Failed trials are named beside the count."""
    trials = [
        f"{total:,}" + (f" ({failed} failed)" if failed else "")
        for total, failed in table[["replicates", "failed"]].to_numpy()
    ]
    return {
        "Trials": trials,
        "SD": with_error(table, "sd", digits),
        "Coverage, %": with_error(table, "coverage", 1, 100),
    }


def settings(items):
    rows = []
    for item in (item for item in items if item.metadata):
        default = "required" if item.default is MISSING else "" if item.default in (None, ()) else f"`{item.default!r}`"
        others = [f"`{choice!r}`" for choice in item.metadata["choices"] if choice != item.default]
        rows.append(
            (f"`{item.name}`", default, item.metadata["help"] + (f" Also {', '.join(others)}." if others else ""))
        )
    return pd.DataFrame(rows, columns=["Name", "Default", "Meaning"])


def auto_rule():
    table = results("auto_rule").query("method == 'qif'")
    each = [int(design.split(",")[0]) // (6 if "duration" in design else 2) for design in table["design"]]
    return {
        "Clusters, effect": table["design"],
        "Clusters for each equation": each,
        "QIF's SD over fitted's": with_error(table, "sd_ratio"),
        "QIF's coverage, %": with_error(table, "coverage", 1, 100),
    }


def intervals(learner):
    table = results(f"intervals_{learner}").query("method == 'default'")
    return {
        "Clusters, effect, design": table["design"],
        **basics(table),
        "Bias, in SDs": with_error(table, "bias", 2, 1 / table["sd"]),
        "SD over independence's": with_error(table, "sd_ratio", 2),
    }


def learners_published():
    table = results("learners_published")
    return {
        "Effect, clusters": table["design"],
        **basics(table, 4),
        "Paper's best": table["paper_best"],
        "Ratio": with_error(table, "sd", 2, 1 / table["paper_best"]),
    }


def learners_written():
    table = results("learners_written")
    return {
        "Effect, clusters": table["design"],
        "Predictions": table["method"],
        **basics(table, 4),
        "SE over the truth's": with_error(table, "se_ratio"),
    }


def learners_shapes():
    table = results("learners_shapes").query("method == 'neural'")
    others = results("learners_others").query("method != 'neural'").sort_values("se_ratio").drop_duplicates("design")
    best = others.set_index("design").loc[table["design"]]
    best = best.assign(ratio=1 / best["se_ratio"], ratio_mcse=best["se_ratio_mcse"] / best["se_ratio"] ** 2)
    return {
        "Shape": table["design"],
        **basics(table),
        "SE over linear's": with_error(table, "se_ratio"),
        "Best other": best["method"],
        "SE over its": with_error(best, "ratio", 2),
    }


def learners_ablation():
    table = results("learners_ablation")
    ratios = table.pivot_table("se_ratio", "method", "design", sort=False).map("{:.2f}".format)
    seconds = table.groupby("method", sort=False)["seconds"].mean()
    return (
        ratios.assign(Time=(seconds / seconds["neural"]).map("{:.1f}".format))
        .drop("neural")
        .reset_index(names="Change")
    )


def speed():
    table = results("speed")
    return {
        "Task": table["task"],
        "Seconds": table["seconds"].map("{:.3g}".format),
        "Peer": table["peer"],
        "Times faster": table["times_faster"].map("{:.1f}".format),
        **{
            title: ["" if pd.isna(value) else f"{value:.3f} ({error:.3f})" for value, error in table[pair].to_numpy()]
            for title, pair in (
                ("Estimate (SE)", ["estimate", "std_error"]),
                ("The peer's", ["peer_estimate", "peer_std_error"]),
            )
        },
        "Peak memory, GB": table["peak_gb"].map("{:.2f}".format).replace("nan", ""),
    }


def scale(part):
    table = results(f"scale_{part}")
    stages = ("read", "learn", "solve", "diagnose")
    cells = {
        name.title(): [f"{s:.1f} s, {gb:.1f} GB" for s, gb in table[[f"{name}_seconds", f"{name}_gb"]].to_numpy()]
        for name in stages
    }
    size = (
        {"Rows": table["rows"].map("{:,}".format)}
        if part == "rows"
        else {"Effects": table["effects"].map("{:,}".format)}
    )
    total = sum(table[f"{name}_seconds"] for name in stages).map("{:.0f} s".format)
    errors = [f"{value:.4f} ({error:.4f})" for value, error in table[["estimate", "std_error"]].to_numpy()]
    return {"Case": table["case"], **size, **cells, "Total": total, "Estimate (SE)": errors}


def scale_workers():
    table = results("scale_workers")
    return {
        "Workers": table["workers"],
        "Seconds": table["seconds"].round(1),
        "Times faster": (table["seconds"][0] / table["seconds"]).round(2),
    }


TABLES = {
    **{f"scale_{part}": lambda part=part: scale(part) for part in ("rows", "chicago")},
    "scale_workers": scale_workers,
    **{
        name: lambda items=items: settings(items)
        for name, items in {**GROUPS, "recipe": fields(Recipe), "wedge": fields(Wedge)}.items()
    },
    **{f"intervals_{learner}": lambda learner=learner: intervals(learner) for learner in ("linear", "neural")},
    **{
        make.__name__: make
        for make in (auto_rule, learners_published, learners_written, learners_shapes, learners_ablation, speed)
    },
}


def markdown(match):
    table = TABLES[match[1]]()
    rows = [list(table), ["---"] * len(list(table)), *zip(*(table[name] for name in table), strict=True)]
    return "\n".join(
        [f"<!-- {match[1]} -->", *("| " + " | ".join(map(str, row)) + " |" for row in rows), "<!-- end -->"]
    )


def main():
    """With --check, change nothing, and fail if a page is stale."""
    for page in sorted((HERE.parent / "docs").glob("*.md")):
        text = page.read_text(encoding="utf-8")
        fresh = re.sub(r"^<!-- (\w+) -->\n.*?^<!-- end -->", markdown, text, flags=re.MULTILINE | re.DOTALL)
        if fresh != text and "--check" in sys.argv:
            sys.exit(f"{page.name} is stale: run python experiments/tables.py")
        elif fresh != text:
            page.write_text(fresh, encoding="utf-8")


if __name__ == "__main__":
    main()
