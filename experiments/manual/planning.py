"""The manual's table on planning."""

from manual.cells import results, with_error


def planning_level():
    table = results("planning_level")
    trials = table["trials"].map("{:,}".format)
    return {"Test": table["test"], "Trials": trials, "Rejected, %": with_error(table, "level", 1, 100)}


TABLES = {"planning_level": planning_level}
