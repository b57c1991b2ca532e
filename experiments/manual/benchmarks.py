"""The manual's tables of coverage, precision, speed and memory."""

from functools import partial

import pandas as pd

from manual.cells import results, trials, with_error


def auto_rule():
    table = results("auto_rule").query("method == 'qif'")
    each = [int(design.split(",")[0]) // (6 if "duration" in design else 2) for design in table["design"]]
    return {
        "Clusters, effect": table["design"],
        "Clusters for each equation": each,
        "The QIF's SD, as a multiple of `mixed`'s": with_error(table, "sd_ratio"),
        "The QIF's coverage, %": with_error(table, "coverage", 1, 100),
    }


def intervals(part):
    table = results(f"intervals_{part}").query("method == 'default'")
    return {
        "Clusters, effect, design": table["design"],
        "Trials": trials(table),
        "SD": with_error(table, "sd"),
        "Coverage, %": with_error(table, "coverage", 1, 100),
        "Bias, in SDs": with_error(table, "bias", 2, 1 / table["sd"]),
        "SD, as a multiple of that under independence": with_error(table, "sd_ratio", 2),
    }


def learners_written():
    table = results("learners_written")
    ratio = with_error(table, "se_ratio")
    return {
        "Design": table["design"],
        "Trials": table["pairs"],
        "SE, as a multiple of that with perfect predictions": ratio,
    }


def learners_shapes():
    table = results("learners_shapes").query("method == 'neural'")
    others = results("learners_others").query("method != 'neural'").sort_values("se_ratio").drop_duplicates("design")
    best = others.set_index("design").loc[table["design"]]
    best = best.assign(ratio=1 / best["se_ratio"], ratio_mcse=best["se_ratio_mcse"] / best["se_ratio"] ** 2)
    return {
        "Shape": table["design"],
        "Coverage, %": with_error(table, "coverage", 0, 100),
        "SE, as a multiple of `linear`'s": with_error(table, "se_ratio", 2),
        "Best other learner": best["method"],
        "SE, as a multiple of that learner's": with_error(best, "ratio", 2),
    }


def learners_real():
    table = results("learners_real")
    return {
        "Data": table["data"],
        "Rows": table["rows"].map("{:,}".format),
        "Covariates": table["covariates"],
        **{
            title: table[title.strip("`").lower()].map("{:.2f}".format)
            for title in ("`linear`", "LightGBM", "`neural`", "Default")
        },
    }


def ablation():
    table, columns = results("ablation"), {}
    for kind, part in table.groupby("kind", sort=False):
        columns |= {f"SD, {kind}": with_error(part, "sd"), f"Squared error, {kind}": with_error(part, "error")}
    return {"Change": table["change"].unique(), **columns}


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
                ("The peer's estimate (SE)", ["peer_estimate", "peer_std_error"]),
            )
        },
        "Peak memory, GB": table["peak_gb"].map("{:.2f}".format).replace("nan", ""),
    }


def stage_cells(table):
    """Each stage's seconds and peak memory, and the total."""
    stages = ("read", "learn", "solve", "diagnose")
    cells = {
        name.title(): [f"{s:.1f} s, {gb:.1f} GB" for s, gb in table[[f"{name}_seconds", f"{name}_gb"]].to_numpy()]
        for name in stages
    }
    return cells | {"Total": table["seconds"].map("{:.0f} s".format)}


def scale_chicago():
    table = results("scale_chicago")
    return {"Case": table["case"], "Effects": table["effects"].map("{:,}".format), **stage_cells(table)}


def release2_rows():
    table = results("release2_speed").query("job == 'stages'")
    now, then = (table[table["version"] == name] for name in ("now", "release 2"))
    earlier = [f"{seconds:.0f} s, {gb:.1f} GB" for seconds, gb in then[["seconds", "diagnose_gb"]].to_numpy()]
    ratio = (now["seconds"] / then["seconds"].to_numpy()).map("{:.2f}".format)
    return {"Case": now["case"], **stage_cells(now), "Release 2": earlier, "Time over release 2's": ratio}


def release2_linear():
    now, then = results("release2_speed").query("job == 'linear_fit'")["seconds"]
    return {"Seconds": [f"{now:.2f}"], "Release 2": [f"{then:.2f}"], "Times faster": [f"{then / now:.1f}"]}


def release2_precision(part):
    table = results(f"release2_{part}")
    cells = {name: [cell] for name, cell in zip(table["data"], with_error(table, "ratio"), strict=True)}
    return cells | {"Mean": [f"{table['ratio'].mean():.3f}"]}


def scale_share():
    (row,) = results("scale_share").itertuples()
    shares = {
        "In the Trainer": row.trainer,
        "In torch, outside it": row.torch,
        "On the host": 1 - row.trainer - row.torch,
    }
    return {title: [f"{share:.0%}"] for title, share in shares.items()}


def scale_repeats():
    table = results("scale_repeats")
    return {
        "Clusters": table["clusters"],
        "Ten repeats, seconds": table["together"].round(1),
        "Ten fits": table["one_by_one"].round(1),
        "Ratio": (table["together"] / table["one_by_one"]).map("{:.2f}".format),
    }


def scale_boosting():
    table = results("scale_boosting")
    return {
        "Learner": table["learner"],
        "Seconds": table["seconds"].round(1),
        "Times faster": (table["seconds"].iloc[-1] / table["seconds"]).round(1),
        "SE, as a multiple of that with perfect predictions": table["se_ratio"].map("{:.3f}".format),
    }


def learners_times():
    table = results("learners_times")
    rows = {"Default, seconds": table["default"], "LightGBM, seconds": table["lightgbm"], "Ratio": table["ratio"]}
    cells = {"": list(rows)} | {
        name: [f"{own[place]:.1f}" for own in rows.values()] for place, name in enumerate(table["data"])
    }
    return cells | {"Geometric mean": [f"{own.prod() ** (1 / len(own)):.2f}" for own in rows.values()]}


def scale_checks():
    table = results("scale_checks")
    return {
        "Labels": table["labels"],
        "Rows": table["rows"].map("{:,}".format),
        "Seconds to build a `Trial`": table["seconds"].round(2),
        "Share spent on tidying and warnings": table["share"].map("{:.0%}".format),
    }


def scale_workers():
    table = results("scale_workers")
    return {
        "Workers": table["workers"],
        "Seconds": table["seconds"].round(1),
        "Times faster": (table["seconds"][0] / table["seconds"]).round(2),
    }


def scale_threads():
    table = results("scale_threads")
    return {
        "Analysis": table["case"],
        "Seconds": table["seconds"].map("{:.3g}".format),
        "With one thread each": table["one_thread"].map("{:.3g}".format),
        "Ratio": (table["seconds"] / table["one_thread"]).map("{:.2f}".format),
    }


TABLES = {
    **{f"release2_{part}": partial(release2_precision, part) for part in ("real", "shapes")},
    **{f"intervals_{part}": partial(intervals, part) for part in ("closest", "neural", "hybrid")},
    **{
        make.__name__: make
        for make in (
            auto_rule,
            learners_written,
            learners_shapes,
            learners_real,
            learners_times,
            ablation,
            scale_boosting,
            scale_checks,
            scale_chicago,
            scale_share,
            scale_repeats,
            release2_rows,
            release2_linear,
            speed,
            scale_workers,
            scale_threads,
        )
    },
}
