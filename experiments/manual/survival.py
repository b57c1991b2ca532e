"""The figures of docs/survival.md."""

from manual.cells import percent, results, span


def late_controls():
    table = results("survival_crossing").set_index("method")
    return {
        f"crossing_{name}": f"{span(own['hazard_ratio'])} (coverage {percent(own['coverage'])})"
        for name, own in table.iterrows()
    }


def placebos():
    rejected = 1 - results("survival_placebo").set_index("method")["coverage"]
    return {"cox_rejected": percent(rejected["Cox"]), "stroke_rejected": percent(rejected.drop("Cox"))}


TABLES = ()
PHRASES = late_controls, placebos
