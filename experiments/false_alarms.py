"""How often does each warning fire on clean trials, and how often on trials that have its fault?

To measure another warning, add a `Fault` to FAULTS. If `fit` gives the warning, say with which options: every clean
trial is then fitted with them too. To try all warnings on another kind of clean trial, add a function to CLEAN.
"""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import arguments, write
from joblib import Parallel, delayed

import swtorch as sw

SIZES = [(6, 3), (6, 6), (8, 4), (10, 10), (12, 4), (16, 2), (18, 6), (24, 4), (40, 5)]  # clusters, sequences


class Draft:
    """A simulated trial, to which a scenario adds columns and roles. Half have an effect, of 0.5 SD."""

    def __init__(self, rng, size=None, people=None, cohort=False):
        self.rng = rng
        self.clusters, sequences = size or SIZES[rng.integers(len(SIZES))]
        self.periods = sequences + 1
        typical = rng.choice([8, 20, 50]) * rng.lognormal(0, 0.5, self.clusters)
        cell_size = np.full(self.clusters, people) if people else np.ceil(typical).astype(int) + 1
        cell = np.repeat(np.arange(self.clusters * self.periods), np.repeat(cell_size, self.periods))
        self.cluster, self.period = np.divmod(cell, self.periods)
        self.cell, self.rows = cell, len(cell)
        self.frame = pd.DataFrame({"site": self.cluster, "period": self.period})
        self.roles = {"outcome": "y", "cluster": "site", "period": "period", "start": "start", "covariates": []}
        self.person = np.arange(self.rows)
        if cohort:
            self.person = self.cluster * cell_size.max() + self.frame.groupby(cell).cumcount().to_numpy()
            self.frame["id"], self.roles["individual"] = self.person, "id"
        self.allocate(rng.permutation(1 + np.arange(self.clusters) % sequences), rng.choice([0, 0.5]))

    def allocate(self, start, effect=0.5):
        """Give the clusters these starts, and draw the outcomes."""
        self.frame["start"] = start[self.cluster]
        self.duration = np.maximum(self.period - start[self.cluster] + 1, 0)
        self.treated = self.duration > 0
        shared = 0.25 * self.normal(self.cluster) + 0.1 * self.normal(self.cell)
        self.frame["y"] = effect * self.treated + 0.1 * self.period + shared + self.normal()

    def normal(self, unit=None):
        """A standard normal value for each unit, or else for each row."""
        return self.rng.normal(size=self.rows) if unit is None else self.rng.normal(size=unit.max() + 1)[unit]

    def trait(self):
        """A person's baseline value, which is alike within clusters."""
        return 0.3 * self.normal(self.cluster) + self.normal(self.person)

    def walk(self):
        """A random walk in each cluster."""
        return self.rng.normal(size=(self.clusters, self.periods)).cumsum(1).ravel()[self.cell]

    def ordinal(self, shares):
        return self.rng.choice(len(shares), self.rows, p=np.divide(shares, np.sum(shares)))

    def adjust(self, **columns):
        self.frame = self.frame.assign(**columns)
        self.roles["covariates"] += list(columns)
        return self

    def usual(self):
        """Add an age, a sex and a category."""
        group = np.array(["north", "south", "east", "west"])[np.digitize(self.trait(), [-1, 0, 1.5])]
        return self.adjust(age=(60 + 8 * self.trait()).round(1), female=(self.trait() > 0) * 1, group=group)

    def labelled(self, labels):
        """Give the treatment as a column of labels, in place of the starts."""
        self.frame["arm"] = labels
        self.roles |= {"start": None, "treatment": "arm", "treated": "new"}
        return self

    def keep(self, rows):
        self.frame = self.frame[rows]
        return self


# Clean trials


def cross_sections(rng):
    trial = Draft(rng).usual()
    trial.roles["by"] = "group"
    return trial.labelled(np.where(trial.treated, "new", "usual"))


def one_cluster_a_sequence(rng):
    clusters = rng.integers(6, 16)
    return Draft(rng, (clusters, clusters)).usual()


def cohorts(rng):
    trial = Draft(rng, cohort=True).usual()
    trial.adjust(cost=np.exp(1.5 * trial.trait()), visits=np.floor(np.exp(trial.trait())))
    leaves = rng.integers(1, 2 * trial.periods, trial.person.max() + 1)[trial.person]
    return trial.keep(trial.period <= leaves)


def individually_randomized(rng):
    trial = Draft(rng, (rng.integers(30, 400), 4), people=1, cohort=True).usual()
    trial.frame["clinic"] = trial.cluster % rng.integers(2, 15)
    return trial.adjust(cost=np.exp(trial.trait()))


def strong_trends(rng):
    trial = Draft(rng)
    time = trial.period / trial.periods
    return trial.adjust(
        rising=trial.trait() + 10 * time,
        own_slopes=trial.trait() + 5 * time * trial.normal(trial.cluster),
        drifting=trial.trait() + trial.walk(),
        growing=np.exp(3 * time + 0.5 * trial.trait()),
        spreading=(trial.trait() + 6 * time > 3) * 1,
    )


def cluster_covariates(rng):
    trial = Draft(rng)
    beds = np.exp(5 + trial.normal(trial.cluster))
    return trial.adjust(
        beds=beds.round(1),
        urban=(trial.normal(trial.cluster) > 0) * 1,
        admissions=beds * np.exp(0.05 * trial.normal(trial.cell)),
        catchment=np.exp(2 * trial.normal(trial.cluster)),
    )


def cell_covariates(rng):
    trial = Draft(rng)
    adopted = rng.integers(1, 3 * trial.periods, trial.clusters)[trial.cluster]
    return trial.adjust(
        occupancy=trial.normal(trial.cell),
        staffing=trial.walk(),
        policy=(trial.period >= adopted) * 1,
        outbreak=(trial.normal(trial.cell) > 1.5) * 1,
        rainfall=np.exp(trial.normal(trial.cell)),
    )


def many_covariates(rng):
    trial = Draft(rng, people=10)
    shapes = [np.asarray, np.exp, lambda value: (value > 1.5) * 1]
    return trial.adjust(**{f"x{k}": shapes[k % 3](trial.trait() + 0.2 * trial.normal(trial.cell)) for k in range(40)})


def prognostic_covariates(rng):
    trial = Draft(rng, cohort=rng.random() < 0.5)
    before, correlation = trial.trait(), rng.choice([0.8, 0.9, 0.95, 0.98])
    trial.frame["y"] += before * correlation / np.sqrt(1 - correlation**2)
    return trial.adjust(before=before)


def skewed_covariates(rng):
    trial = Draft(rng)
    return trial.adjust(
        cost=np.exp(6 + 2 * trial.trait()),
        claims=np.where(trial.normal() > 1.3, np.exp(5 + 1.5 * trial.normal()), 0),
        enzyme=np.exp(3 + 0.4 * trial.normal() + (trial.normal() > 1.3) * rng.exponential(1, trial.rows)).round(1),
        change=rng.standard_t(3, trial.rows),
        income=1 + rng.pareto(1.5, trial.rows),
    )


def short_scales(rng):
    trial = Draft(rng, people=rng.choice([4, 10, 30]))
    trial.frame["y"] = trial.ordinal([20, 25, 20, 15, 10, 0.5, rng.choice([0.5, 10])])
    return trial.adjust(
        pain=trial.ordinal([30, 20, 15, 12, 8, 5, 3, 1, 0.5, 0.3, 0.5]),
        grade=1 + trial.ordinal([5, 20, 30, 25, 12, 5, 1, 0.3, 0.3]),
        days=trial.ordinal([40, 15, 12, 8, 4, 3, 0.5, 15]),
    )


def counts(rng):
    trial = Draft(rng)
    trial.frame["y"] = rng.poisson(rng.choice([0.3, 1, 3]) * np.exp(0.3 * trial.frame["y"]))
    return trial.adjust(children=rng.poisson(2, trial.rows), admissions=rng.negative_binomial(0.5, 0.3, trial.rows))


def nested_ids(rng):
    trial = Draft(rng)
    trial.frame["hospital"], trial.frame["ward"] = np.divmod(trial.cluster, rng.integers(2, 5))
    trial.roles["cluster"] = ["hospital", "ward"]
    return trial.usual()


def strata(rng):
    trial = Draft(rng, (rng.choice([8, 12, 24, 40]), 4))
    stratum = np.arange(trial.clusters) // rng.choice([2, 4])
    first = rng.integers(1, 4, stratum.max() + 1)[stratum]
    order = np.argsort(stratum + rng.random(trial.clusters))
    trial.allocate(first + order % 2)
    trial.frame["district"], trial.roles["strata"] = stratum[trial.cluster], "district"
    return trial.usual().adjust(local=trial.trait() + trial.period * trial.normal(stratum[trial.cluster]))


def incomplete_designs(rng):
    trial = Draft(rng, (rng.choice([8, 12, 24]), rng.choice([4, 8]))).usual()
    trial.adjust(rising=trial.trait() + 2 * trial.period, gappy=np.where(trial.walk() > 1, np.nan, trial.trait()))
    since = trial.period - trial.frame["start"]
    return trial.keep([since != -1, since.between(-2, 1), trial.normal(trial.cell) < 1][rng.integers(3)])


def selective_loss(rng):
    """Under treatment the old lose their outcomes, and so the rows that are analysed grow younger."""
    trial = Draft(rng).usual()
    is_lost = trial.treated & (trial.frame["age"] + 4 * trial.normal() > 62)
    trial.frame["y"] = trial.frame["y"].mask(is_lost)
    return trial


def one_awkward_covariate(rng):
    """Alone, it has the whole of a test's level."""
    trial = rng.choice([strong_trends, cluster_covariates, cell_covariates, skewed_covariates])(rng)
    trial.roles["covariates"] = [rng.choice(trial.roles["covariates"])]
    return trial


CLEAN = [
    *(cross_sections, one_cluster_a_sequence, cohorts, individually_randomized, strong_trends, cluster_covariates),
    *(cell_covariates, many_covariates, prognostic_covariates, skewed_covariates, short_scales, counts, nested_ids),
    *(strata, incomplete_designs, selective_loss, one_awkward_covariate),
]


# Faulty trials


def mediator(rng, shift=1.0, size=None):
    trial = Draft(rng, size)
    return trial.usual().adjust(dose=trial.trait() + shift * trial.treated)


def growing_mediator(rng):
    trial = Draft(rng)
    return trial.usual().adjust(dose=trial.trait() + 0.5 * trial.duration)


def cointervention(rng):
    trial = Draft(rng)
    return trial.usual().adjust(other=trial.treated * (trial.cluster % 2))


def moving_subgroup(rng):
    trial = Draft(rng)
    trial.frame["level"], trial.roles["by"] = (
        np.where(trial.trait() + 1.5 * trial.treated > 0.7, "high", "low"),
        "level",
    )
    return trial


def copied_outcome(rng):
    trial = Draft(rng)
    return trial.usual().adjust(copy=trial.frame["y"] + 0.1 * trial.normal())


def third_arm(rng):
    trial = Draft(rng)
    return trial.labelled(np.where(trial.treated, np.where(trial.cluster % 2, "new", "other"), "usual"))


def arm_as_treatment(rng):
    trial = Draft(rng)
    return trial.labelled(np.where(trial.cluster % 2, "new", "usual"))


def hospitals_randomized(rng):
    hospitals, wards = rng.integers(4, 13), rng.integers(2, 7)
    trial = Draft(rng, (hospitals * wards, 4), people=5)
    trial.allocate(np.repeat(rng.permutation(1 + np.arange(hospitals) % 4), wards))
    trial.frame["hospital"], trial.frame["ward"] = np.divmod(trial.cluster, wards)
    trial.roles["cluster"] = ["hospital", "ward"]
    return trial


def code_beside_scale(rng):
    trial = Draft(rng)
    trial.frame["y"] = np.where(rng.random(trial.rows) < 0.03, rng.choice([8, 9]), trial.ordinal([1] * 7))
    return trial


def other_unit(rng):
    trial = Draft(rng)
    height = (1.7 + 0.09 * trial.trait()).round(2)
    height[rng.choice(trial.rows, rng.integers(1, 4))] *= 100
    return trial.usual().adjust(height=height)


@dataclass(frozen=True)
class Fault:
    code: str  # of the warning that it should draw
    description: str
    draw: Callable[[np.random.Generator], Draft]
    options: dict | None = None  # of `fit`, if that gives the warning and not `Trial`


FAULTS = [
    Fault("covariate_moves", "Treatment adds 1 SD to a covariate", mediator),
    Fault("covariate_moves", "The same with 6 clusters", lambda rng: mediator(rng, size=(6, 3))),
    Fault("covariate_moves", "Treatment adds 0.5 SD", lambda rng: mediator(rng, shift=0.5)),
    Fault("covariate_moves", "Each treated period adds 0.5 SD", growing_mediator),
    Fault("covariate_moves", "Half the clusters start a second intervention too", cointervention),
    Fault("covariate_moves", "Treatment moves half the people to another subgroup", moving_subgroup),
    Fault("covariate_copies_outcome", "The outcome with noise of 0.1 SD", copied_outcome),
    Fault("control_labels", "A third arm", third_arm),
    Fault("no_switch", "The arm as the treatment", arm_as_treatment),
    Fault("clusters_start_together", "4 to 12 randomized hospitals, of 2 to 6 wards", hospitals_randomized),
    Fault("likely_missing_code", "8 or 9 in 3% of the rows, beside 0 to 6", code_beside_scale),
    Fault("outlying_covariate", "1 to 3 heights in centimetres, among metres", other_unit),
]


def codes_of(draw, seed, analyses):
    """The codes of the warnings that one trial draws, when it is read and under each analysis."""
    drawn = draw(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=sw.AnalysisWarning):
        trial = sw.Trial(drawn.frame, **drawn.roles)
        holders = [trial, *(sw.fit(trial, **options) for options in analyses)]
        return {note.code for holder in holders for note in holder.notes if note.level == "warning"}


def rates(given, name, draw, codes, analyses, trials):
    """For each code, how many trials of one kind draw it."""
    seeds = [[zlib.crc32(name.encode()), index] for index in range(2 if given.tiny else given.replicates or trials)]
    jobs = (delayed(codes_of)(draw, seed, analyses) for seed in seeds)
    found = Parallel(n_jobs=1 if given.tiny else given.n_jobs)(jobs)
    return [
        {"code": code, "scenario": name, "trials": len(found), "warned": sum(code in own for own in found)}
        for code in codes
    ]


def main() -> None:
    given = arguments(__doc__)
    codes = list(dict.fromkeys(fault.code for fault in FAULTS))
    analyses = list({repr(fault.options): fault.options for fault in FAULTS if fault.options is not None}.values())
    clean, faulty = [], []
    for draw in CLEAN:
        clean += rates(given, draw.__name__.replace("_", " "), draw, codes, analyses, 1000)
    for fault in FAULTS:
        own = [] if fault.options is None else [fault.options]
        faulty += rates(given, fault.description, fault.draw, [fault.code], own, 300)
    write(given, "false_alarms", pd.DataFrame(clean))
    write(given, "detected_faults", pd.DataFrame(faulty))


if __name__ == "__main__":
    main()
