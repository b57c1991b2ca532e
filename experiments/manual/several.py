"""The manual's tables of several outcomes, and of the ICC's interval."""

from manual.cells import results, with_error


def outcomes_family():
    table = results("outcomes_family")
    columns = {
        "error_adjusted": "Any false finding",
        "error_plain": "The same, unadjusted",
        "power_adjusted": "Power",
        "power_gain": "Above Holm's",
    }
    cells = {title: with_error(table, name, 1, 100) for name, title in columns.items()}
    return {"Outcomes": table["design"], "Trials": table["trials"].map("{:,}".format), **cells}


def outcomes_icc():
    table = results("outcomes_icc")
    return {
        "Design": table["design"],
        "ICC": table["truth"].round(2),
        "Covered, %": with_error(table, "covered", 1, 100),
    }


def outcomes_precision():
    tables = results("outcomes_precision").groupby("table", sort=False)
    cells = {"Table": list(tables.groups), "Trials": tables["trials"].max(), "Outcomes": tables.size()}
    for column, title in {"error": "Error", "std_error": "Standard error"}.items():
        worst = tables.obj.loc[tables[column].idxmax()]
        cells[f"{title}: mean"] = tables[column].mean().map("{:.3f}".format)
        cells[f"{title}: worst"] = [
            f"{own}, {name}" for own, name in zip(with_error(worst, column), worst["outcome"], strict=True)
        ]
    return cells


def outcomes_speed():
    table = results("outcomes_speed")
    return {
        "Rows": table["rows"].map("{:,}".format),
        "Covariates": table["covariates"],
        "Ten outcomes, seconds": table["ten"].round(1),
        "Times one outcome": table["ratio"].round(1),
    }


TABLES = {make.__name__: make for make in (outcomes_family, outcomes_icc, outcomes_precision, outcomes_speed)}
