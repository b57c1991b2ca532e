"""The tables and figures of docs/precision.md on speed and memory."""

from manual.cells import percent, results, span


def speed():
    table = results("speed")
    return {
        "Task": table["task"],
        "Seconds": table["seconds"].map("{:.2f}".format),
        "Peer": table["peer"],
        "Times faster": table["times_faster"].map("{:.1f}".format),
    }


def _ten_million_rows():
    table = results("release2_speed").query("job == 'stages'")
    return (table[table["version"] == name].set_index("case") for name in ("now", "release 2"))


def release2_rows():
    now, then = _ten_million_rows()
    stages = ("read", "learn", "solve", "diagnose")
    return {
        "Case": now.index,
        **{name.title(): now[f"{name}_seconds"].map("{:.1f}".format) for name in stages},
        "Peak GB": now["diagnose_gb"].map("{:.1f}".format),
        "Times faster than 0.2.0": (then["seconds"] / now["seconds"]).map("{:.1f}".format),
    }


def seconds():
    large, _ = _ten_million_rows()
    return {
        "hundred_seconds": span(results("speed")["seconds"][0], ".1f"),
        "large_seconds": span(large["seconds"], ".0f"),
        "large_gb": span(large["diagnose_gb"].max(), ".1f"),
        "million_seconds": span(results("scale_boosting")["seconds"][0], ".1f"),
        "real_seconds": span(results("learners_times")["default"], ".1f"),
        "chicago_seconds": span(results("scale_chicago")["seconds"], ".0f"),
        "trial_seconds": span(results("scale_checks")["seconds"], ".1f"),
        "text_seconds": span(results("inputs_speed")["seconds_with"].iloc[-1], ".0f"),
        "power_seconds": span(results("planning_speed")["own_seconds"], ".1f"),
    }


def ratios():
    default, lightgbm = results("scale_boosting")["seconds"]
    one_worker, two_workers = results("scale_workers")["seconds"]
    permuted = results("randomization_speed").set_index("learner")["ratio"]
    return {
        "million_lightgbm": span(lightgbm / default, ".1f"),
        "host_share": percent(results("scale_share").eval("1 - trainer - torch"), 0),
        "real_over_lightgbm": span(results("learners_times")["ratio"], ".1f"),
        "survival_ratio": span(results("survival_speed").query("scale != 'continuous'")["ratio"], ".1f"),
        "outcomes_ratio": span(results("outcomes_speed")["ratio"], ".1f"),
        "repeats_ratio": span(results("scale_repeats").eval("together / one_by_one")),
        "permuted_linear": span(permuted["linear"], ".1f"),
        "permuted_default": span(permuted["auto"], ".1f"),
        "workers_speedup": span(one_worker / two_workers, ".1f"),
        "threads_ratio": span(results("scale_threads").eval("seconds / one_thread"), ".1f"),
    }


TABLES = speed, release2_rows
PHRASES = seconds, ratios
