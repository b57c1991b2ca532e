"""The manual's tables on planning."""

from manual.cells import results, with_error


def planning_power():
    table = results("planning_power").merge(results("planning_speed"))
    return {
        "Clusters, design": table["design"],
        "Trials": table["trials"].map("{:,}".format),
        **{f"{name.title()}, %": (100 * table[name]).round(1) for name in ("textbook", "promised")},
        "Delivered, %": with_error(table, "delivered", 1, 100),
        "Textbook, ms": (1000 * table["textbook_seconds"]).round(1),
        "Promised, s": table["own_seconds"].round(1),
    }


def planning_level():
    table = results("planning_level")
    trials = table["trials"].map("{:,}".format)
    return {"Test": table["test"], "Trials": trials, "Rejected, %": with_error(table, "level", 1, 100)}


TABLES = {make.__name__: make for make in (planning_power, planning_level)}
