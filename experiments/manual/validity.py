"""The tables and figures of docs/coverage.md."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from manual.cells import link, percent, reruns, results, span, with_error, with_reruns

SCALES = ("hazard", "difference", "ratio", "restricted_mean", "win")


@dataclass(frozen=True)
class Study:
    """A row of a table: the range of some columns over the designs of a result file."""

    title: str
    name: str  # of the file. The command is the same, with a space for the last underscore
    columns: tuple[str, ...] = ("coverage",)
    where: str = ""  # a query that picks its rows
    has_parts: bool = True

    def row(self):
        table = self._rates(results(self.name))
        again = self._rates(reruns(self.name))
        script, _, part = self.name.rpartition("_") if self.has_parts else (self.name, "", "")
        pairs = [
            f"{span(table.loc[design].drop('trials'), '.1f')}; {span(own.drop('trials'), '.1f')} of {own.trials:,.0f}"
            for design, own in again.iterrows()
        ]
        return {
            "Study": link(self.title, self.name),
            "Designs": table.index.nunique(),
            "Trials": span(table["trials"], ",.0f"),
            "Percent": span(table.drop(columns="trials"), ".1f"),
            "Again": ". ".join(pairs),
            "Command": f"`{script}.py {part}".strip() + "`",
        }

    def _rates(self, table):
        table = table.query(self.where) if self.where else table
        table = table.rename(columns={"replicates": "trials", "test": "design"}).set_index("design")
        return (100 * table.filter(self.columns)).assign(trials=table["trials"])


DEFAULT, COVERED, REJECTED = "method == 'default'", ("covered",), ("rejected",)
NO_EFFECT = "not design.str.contains('effects|odds ratio 0')"
INTERVALS = (
    Study("Differences", "intervals_linear", where=DEFAULT),
    Study("The same, neural", "intervals_neural", where=DEFAULT),
    Study("The same, hybrid", "intervals_hybrid", where=DEFAULT),
    Study("Shapes of outcome, neural", "learners_shapes", where="method == 'neural'"),
    Study("Text, ids and a prior, default learner", "inputs_coverage"),
    Study("Small trials", "mixed_simulated", where=DEFAULT),
    Study("Real placebos", "mixed_real", where=DEFAULT),
    Study("The same, default learner and `common`", "mixed_network", where="method == 'common'"),
    Study("Ratios", "ratios_linear"),
    Study("The same, neural", "ratios_network"),
    Study("Times to event, and ranks", "survival_coverage", SCALES),
    Study("The same, at the edges", "survival_edges", SCALES),
    Study("The same, by randomization", "survival_randomized", SCALES),
    Study("Incidence curves, half-way", "survival_checks", ("control", "treated")),
    Study("Randomization, own clusters", "randomization_simulated", COVERED),
    Study("The same, mean of several effects", "randomization_several", COVERED),
    Study("Missing outcomes, modelled", "missing", where="method == 'model'", has_parts=False),
    Study("Complier effect", "as_run_complier", COVERED),
    Study("Treatment that stops", "as_run_stopping", COVERED),
    Study("The same, default learner", "as_run_network", COVERED),
    Study("The ICC", "outcomes_icc", COVERED),
)
TESTS = (
    Study("Randomization", "randomization_simulated", REJECTED),
    Study("The same, default learner", "randomization_network", REJECTED),
    Study("The same, real placebos", "randomization_real", REJECTED),
    Study("Three tests after constrained randomization", "planning_level", ("level",)),
    Study("Ratios at risks of 1% to 97%", "rare_events_simulated", REJECTED, NO_EFFECT),
    Study("The same, real placebos", "rare_events_real", REJECTED),
    Study("Subgroups' interaction", "subgroups", REJECTED, NO_EFFECT, has_parts=False),
    Study("Proportional hazards", "survival_checks", ("not_proportional",), "design != '12, not proportional'"),
    Study("Any of five outcomes", "outcomes_family", ("error_adjusted",)),
    Study("Two rules for early looks", "as_run_looks", REJECTED, "design != '5% at each look'"),
)


def coverage_studies():
    return pd.DataFrame(study.row() for study in INTERVALS)


def level_studies():
    return pd.DataFrame(study.row() for study in TESTS)


def planning_inference():
    table = with_reruns("planning_inference")
    return {
        "Design": table["design"],
        "Trials": table["trials"].map("{:,}".format),
        "Promised, %": (100 * table["promised"]).map("{:.1f}".format),
        "Delivered, %": with_error(table, "delivered", 1, 100),
    }


def comparators():
    planned = results("planning_power")
    return {
        "drop_coverage": percent(results("missing").query("method == 'drop'")["coverage"].min(), 0),
        "received_bias": span(results("as_run_complier")["bias_as_received"].abs().max()),
        "unspent_looks": percent(results("as_run_looks")["rejected"][0], 0),
        "power_over_holm": span(100 * results("outcomes_family")["power_gain"], ".0f"),
        "planning_gap": span(100 * (planned["promised"] - planned["delivered"]).abs().max(), ".1f"),
    }


def alarms():
    clean, fits, faults = (
        results(name).eval("share = warned / trials") for name in ("false_alarms", "fit_alarms", "detected_faults")
    )
    moves = faults["code"] == "covariate_moves"
    return {
        "alarm_kinds": str(clean["scenario"].nunique()),
        "worst_false_alarm": percent(clean["share"].max()),
        "worst_fit_alarm": percent(fits["share"].max()),
        "faults_found": percent(faults["share"][~moves], 0),
        "moves_found": percent(faults["share"][moves], 0),
    }


def automatic_choices():
    by_period = results("small_corrections").query("effect in ('period', 'saturated')")
    worst = by_period.groupby(["variance", "df"])["worst_term"].min()
    qif = results("auto_rule").query("method == 'qif'")
    equations = np.where(qif["design"].str.contains("duration"), 6, 2)
    each = qif["design"].str.partition(",")[0].astype(int) // equations
    return {
        "blend_worst": percent(worst["blend", "clusters - effects"]),
        "kc_worst": percent(worst["kc", "Satterthwaite"]),
        "qif_cost_few": span(qif["sd_ratio"][each == 10]),
        "qif_cost_many": span(qif["sd_ratio"][each >= 50]),
    }


TABLES = coverage_studies, level_studies, planning_inference
PHRASES = comparators, alarms, automatic_choices
