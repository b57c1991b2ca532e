"""The tables and figures of docs/mixed.md."""

from manual.cells import percent, results, span, with_error, with_reruns


def _percentages(name, titles):
    table = with_reruns(name)
    cells = {title: with_error(table, column, 1, 100) for column, title in titles.items()}
    return {"Design": table["design"], "Trials": table["trials"].map("{:,}".format), **cells}


def randomization_power():
    titles = {"power": "Randomization", "robust_power": "Robust", "lme4_power": "lme4, at a true 5%"}
    return _percentages("randomization_power", titles)


def randomization_odds():
    titles = {"covered": "Covered, randomization", "found": "Rejected, randomization", "robust_found": "Robust"}
    return _percentages("randomization_odds", titles | {"glmer_found": "`glmer`", "glmer_held": "At a true 5%"})


def beside_lme4():
    simulated = results("mixed_simulated").set_index(["method", "design"]).sort_index()
    default, common, lme4 = (simulated.loc[method] for method in ("default", "common", "lme4"))
    by_size = simulated.loc[["common", "lme4"]].query("design.str.contains('size')")
    return {
        "default_coverage": percent(default["coverage"]),
        "common_over_lme4": span(common["over_lme4"]),
        "default_over_lme4": span(default["over_lme4"]),
        "size_bias": span(by_size["bias"] / by_size["sd"], ".1f"),
        "six_clusters_power": span(100 * (lme4["power"] - common["power"]).filter(regex="^6,"), ".0f"),
        "real_over_lme4": span(results("mixed_real").query("method == 'common'")["over_lme4"]),
        "network_over_lme4": span(results("mixed_network").query("method == 'common'")["over_lme4"]),
    }


def randomization():
    power, simulated = results("randomization_power"), results("randomization_simulated")
    varying = simulated.query("design.str.contains('effects vary with SD')")
    few_cells = results("randomization_real").query("design in ('anaemia', 'proteinuria')")
    return {
        "power_over_robust": span(100 * (power["power"] - power["robust_power"]).mean(), ".0f"),
        "power_under_lme4": span(100 * (power["lme4_power"] - power["power"]).mean(), ".0f"),
        "varying_own": percent(varying["covered"]),
        "varying_all": percent(varying["covered_all"]),
        "varying_robust": percent(varying["robust_covered_all"]),
        "lucky_warned": percent(simulated["warned"]),
        "few_cells_rejected": percent(few_cells["robust_rejected"], 0),
        "few_cells_unwarned": percent(few_cells["robust_rejected_unwarned"], 0),
    }


TABLES = randomization_power, randomization_odds
PHRASES = beside_lme4, randomization
