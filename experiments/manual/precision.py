"""The tables and figures of docs/precision.md that compare the learners."""

from manual.cells import percent, results, span, with_error


def _ratios(table, titles):
    return {title: table[name].map("{:.2f}".format) for name, title in titles.items()}


def learners_real():
    table = results("learners_real")
    titles = {"linear": "`linear`", "lightgbm": "LightGBM", "neural": "`neural`", "default": "Default"}
    sizes = {"Rows": table["rows"].map("{:,}".format), "Covariates": table["covariates"]}
    return {"Data": table["data"], **sizes, **_ratios(table, titles)}


def learners_shapes():
    table = results("learners_shapes").query("method == 'neural'")
    others = results("learners_others").query("method != 'neural'").sort_values("se_ratio").drop_duplicates("design")
    best = others.set_index("design").loc[table["design"]]
    best = best.assign(ratio=1 / best["se_ratio"], ratio_mcse=best["se_ratio_mcse"] / best["se_ratio"] ** 2)
    return {
        "Shape": table["design"],
        "SE over `linear`'s": with_error(table, "se_ratio", 2),
        "Best other learner": best["method"],
        "SE over that one's": with_error(best, "ratio", 2),
    }


def inputs_text():
    table = results("inputs_text")
    titles = {"default": "Default", "linear": "`linear`", "encoder": "With the encoder"}
    titles |= {"tfidf_ridge": "TF-IDF ridge", "embeddings_lightgbm": "Embeddings in LightGBM"}
    return {"Data": table["data"], **_ratios(table, titles)}


def ablation():
    table = results("ablation")
    errors = {kind.title(): with_error(part, "error", 2) for kind, part in table.groupby("kind", sort=False)}
    return {"Change": table["change"].unique(), **errors}


def learners():
    curved = results("learners_shapes").query("method == 'neural' and design not in ('linear', 'noise')")
    shared = results("outcomes_precision")
    return {
        "curved_over_linear": span(curved["se_ratio"]),
        "real_over_best": span(results("learners_real")["default"]),
        "written_over_truth": span(results("learners_written")["se_ratio"]),
        "shared_mean": span(shared.groupby("table")["std_error"].mean()),
        "shared_worst": span(shared["std_error"].max()),
    }


def inputs():
    ids, prior = results("inputs_ids").set_index("method")["se_ratio"], results("inputs_prior")
    return {
        "text_saves": percent(1 - results("inputs_text")["default"], 0),
        "irrelevant_text": span(results("inputs_irrelevant")["ratio"]),
        "ids_default": span(ids["default"]),
        "ids_blup": span(ids["blup"]),
        "without_prior": span(prior["without"]),
        "with_prior": span(prior["with"]),
        "bad_prior": span(prior[["irrelevant", "misleading"]].max().max()),
    }


TABLES = learners_real, learners_shapes, inputs_text, ablation
PHRASES = learners, inputs
