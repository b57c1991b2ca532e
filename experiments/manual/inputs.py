"""The manual's tables of text, ids and priors."""

from manual.cells import results, trials, with_error


def _ratios(table, titles, digits=2):
    return {title: table[name].map(f"{{:.{digits}f}}".format) for name, title in titles.items()}


def inputs_text():
    table = results("inputs_text")
    titles = {"default": "Default", "linear": "`linear`", "encoder": "`Neural(encoder=)`"}
    titles |= {"tfidf_ridge": "TF-IDF ridge", "embeddings_lightgbm": "Embeddings in LightGBM"}
    return {"Data": table["data"], "Rows": table["rows"].map("{:,}".format), **_ratios(table, titles, 3)}


def inputs_irrelevant():
    table = results("inputs_irrelevant")
    return {name: [f"{ratio:.3f}"] for name, ratio in zip(table["data"], table["ratio"], strict=True)}


def inputs_ids():
    table = results("inputs_ids").query("method != 'without'")
    return {
        "Learner": table["method"].replace({"default": "Default", "linear": "`linear`", "blup": "BLUP"}),
        "Trials": table["pairs"],
        "SE, as a multiple of the default's without the doctors": with_error(table, "se_ratio"),
    }


def inputs_prior():
    table = results("inputs_prior")
    titles = {"without": "Squared error over the true function's", "with": "With the prior"}
    titles |= {"irrelevant": "With an irrelevant prior, over that with none", "misleading": "With a misleading one"}
    return {"Shape": table["shape"], "Trials": table["trials"], **_ratios(table, titles, 3)}


def inputs_coverage():
    table = results("inputs_coverage")
    return {
        "With": table["design"],
        "Trials": trials(table),
        "Coverage, %": with_error(table, "coverage", 1, 100),
        "Bias, in SDs": with_error(table, "bias", 2, 1 / table["sd"]),
    }


def inputs_speed():
    table = results("inputs_speed")
    seconds = _ratios(table, {"seconds_without": "Seconds without the notes", "seconds_with": "With them"}, 1)
    ratio = (table["seconds_with"] / table["seconds_without"]).round(1)
    return {
        "Rows": table["rows"].map("{:,}".format),
        **seconds,
        "Ratio": ratio,
        **_ratios(table, {"peak_gb": "Peak GB"}, 1),
    }


TABLES = {
    make.__name__: make
    for make in (inputs_text, inputs_irrelevant, inputs_ids, inputs_prior, inputs_coverage, inputs_speed)
}
