"""The manual's table on planning."""

from manual.cells import results, with_error, with_reruns


def planning_level():
    table = results("planning_level")
    trials = table["trials"].map("{:,}".format)
    return {"Test": table["test"], "Trials": trials, "Rejected, %": with_error(table, "level", 1, 100)}


def planning_inference():
    table = with_reruns("planning_inference")
    promised = (100 * table["promised"]).map("{:.1f}".format)
    trials = table["trials"].map("{:,}".format)
    return {
        "Design": table["design"],
        "Trials": trials,
        "Promised, %": promised,
        "Delivered, %": with_error(table, "delivered", 1, 100),
    }


TABLES = {make.__name__: make for make in (planning_level, planning_inference)}
