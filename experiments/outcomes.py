"""Several outcomes: the family-wise error, the shared networks' precision and speed, and the ICC's interval."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import real_outcomes
from common import arguments, some, write
from real import DOTS99, DOTS99_FILE, data_file
from repeating import means, repeated
from scipy.special import expit, logit, ndtri
from statsmodels.stats.multitest import multipletests

import swtorch as sw

ALPHA = 0.05
ROLES = {"cluster": "cluster", "period": "period", "start": "start"}


def skeleton(rng, clusters, sequences, cell_size, size_spread=0.5):
    """The rows of a cross-sectional wedge, without outcomes."""
    start = rng.permutation(np.resize(np.arange(1, sequences + 1), clusters))
    mean_size = cell_size * np.exp(size_spread * rng.normal(size=clusters) - size_spread**2 / 2)
    sizes = rng.poisson(mean_size[:, None], (clusters, sequences + 1)).clip(min=1)
    cluster, period = np.divmod(np.repeat(np.arange(sizes.size), sizes.ravel()), sequences + 1)
    return pd.DataFrame({"cluster": cluster, "period": period, "start": start[cluster]})


def noise(rng, rows, outcomes, correlation):
    """(outcomes, rows) Of clusters, cells and people, at each of which any two outcomes have this correlation."""
    cell = rows["cluster"] * (rows["period"].max() + 1) + rows["period"]
    total = np.zeros((outcomes, len(rows)))
    for unit, sd in ((rows["cluster"].to_numpy(), 0.3), (cell.to_numpy(), 0.15), (np.arange(len(rows)), 1.0)):
        shared, *own = rng.normal(size=(1 + outcomes, unit.max() + 1))
        total += sd * (correlation**0.5 * shared + (1 - correlation) ** 0.5 * np.array(own))[:, unit]
    return total


# Each family is the outcomes' correlation, how many of them are binary, and its trials without an effect.
FAMILIES = {"correlation 0.7": (0.7, 0, 2000), "correlation 0.3, two binary": (0.3, 2, 1000)}
EFFECT = 0.35  # in each of the five outcomes, where power is measured


def rejections(generator, seed, effect):
    correlation, binary, _ = generator
    rng = np.random.default_rng(seed)
    rows = skeleton(rng, clusters=12, sequences=4, cell_size=15)
    values = (
        noise(rng, rows, 5, correlation) + (0.3 * rows["period"] + effect * (rows["period"] >= rows["start"])).values
    )
    outcomes = {f"y{index}": (own > 1) * 1.0 if index < binary else own for index, own in enumerate(values)}
    found = sw.fit_all(sw.Trial(rows.assign(**outcomes), outcome=list(outcomes), **ROLES), learner="none")
    p_values = np.array([result.p_value for result in found.values()])
    adjusted = {
        "adjusted": found.tidy()["p_adjusted"],
        "holm": multipletests(p_values, method="holm")[1],
        "plain": p_values,
    }
    return {name: (own <= ALPHA).mean() if effect else (own <= ALPHA).any() for name, own in adjusted.items()}


def family(given):
    for name, generator in some(given, FAMILIES):
        trials = generator[2]
        error = repeated(given, name, partial(rejections, effect=0.0), generator, trials)
        power = repeated(given, f"{name}, power", partial(rejections, effect=EFFECT), generator, trials // 5)
        power["gain"] = power["adjusted"] - power["holm"]
        yield means(error.add_prefix("error_").join(power.add_prefix("power_")), design=name)


# Ten outcomes. The columns that each takes are those of its place, and so differ from its neighbours'.
SIGNALS = {
    "linear": lambda a, b, c, d: a + 0.5 * b - 0.3 * c,
    "interaction": lambda a, b, c, d: 1.2 * np.sin(1.5 * a) + 0.7 * b * c,
    "steps": lambda a, b, c, d: 1.5 * (a > 0.8) + (b < -0.5) * (c > 0),
    "saturating": lambda a, b, c, d: 2.5 * expit(2 * (a - b)) + 0.5 * np.abs(d),
    "noise": lambda a, b, c, d: 0 * a,
    "curved, with gaps": lambda a, b, c, d: 0.4 * a**2 + 0.6 * b,
    "weak": lambda a, b, c, d: 0.3 * a + 0.2 * b * d,
    "binary": lambda a, b, c, d: a + 0.5 * np.abs(b),
    "binary, with gaps": lambda a, b, c, d: 0.8 * np.tanh(2 * a) + 0.5 * c * d,
}
RARE = 0.02  # the risk of the tenth, which is a severe form of "interaction"


def ten_outcomes(seed, rows, covariates):
    rng = np.random.default_rng(seed)
    clusters = 40 if rows < 100_000 else 1000
    frame = skeleton(rng, clusters, sequences=4, cell_size=rows / clusters / 5)
    x, errors = rng.normal(size=(covariates, len(frame))), noise(rng, frame, 10, 0.3)
    signals = {name: own(*np.roll(x, -place, 0)[:4]) for place, (name, own) in enumerate(SIGNALS.items())}
    outcomes = {}
    for (name, signal), error in zip((signals | {"rare": signals["interaction"]}).items(), errors, strict=True):
        value = signal + error + 0.1 * frame["period"].to_numpy()
        if name == "rare" or name.startswith("binary"):
            value = (value > np.quantile(value, 1 - RARE if name == "rare" else 0.7)) * 1.0
        outcomes[name] = np.where(rng.random(len(frame)) < 0.1, np.nan, value) if name.endswith("gaps") else value
    inputs = {f"x{index}": own for index, own in enumerate(x)}
    return frame.assign(**inputs, **outcomes), {"outcome": list(outcomes), "covariates": list(inputs), **ROLES}


def real_table(name, seed):
    """Under a placebo roll-out. Of ames and credit, some covariates serve as further outcomes."""
    if name == "99DOTS":
        frame = sw.read(data_file(DOTS99_FILE)).assign(
            cluster=lambda rows: rows["facility"], period=lambda rows: rows["month"]
        )
        outcomes, covariates = ["treated_successfully", "persisting", "not_ltfu"], DOTS99["covariates"]
    elif name == "stroke":
        frame, outcomes = sw.read(data_file("ist_wedge.csv.gz")), ["event", "dead14", "discharged", "status6", "time"]
        covariates = list(frame.loc[:, "age":"RDEF8"])
    else:
        frame, columns = real_outcomes.outcomes(name)
        more = {"ames": ["Gr_Liv_Area", "Garage_Area", "Year_Remod_Add", "Fireplaces"], "credit": ["Amount", "Income"]}
        outcomes, covariates = ["y", *more[name]], [own for own in columns["covariates"] if own not in more[name]]
    frame = frame.assign(start=real_outcomes.dealt_starts(frame, seed))
    return frame, {"outcome": outcomes, "covariates": covariates, **ROLES}


def errors(result):
    """The logarithms of the root of the variance that the predictions leave, and of the standard error."""
    return np.log([(1 - result.diagnostics.overall_r_squared) ** 0.5, result.std_error])


def errors_over_own(generator, seed):
    frame, roles = real_table(generator, seed) if isinstance(generator, str) else ten_outcomes(seed, *generator)
    options, row = {"seed": seed[-1], "progress": False}, {}
    for name, result in sw.fit_all(sw.Trial(frame, **roles), **options).items():
        own = sw.fit(sw.Trial(frame, **roles | {"outcome": name}), **options)
        row[f"error:{name}"], row[f"std_error:{name}"] = errors(result) - errors(own)
    return row


TABLES = {
    "10,000 rows, 4 covariates": ((10_000, 4), 6),
    "10,000 rows, 8 covariates": ((10_000, 8), 4),
    "A million rows, 8 covariates": ((1_000_000, 8), 2),
    **{name: (name, trials) for name, trials in {"99DOTS": 6, "stroke": 4, "credit": 4, "ames": 2}.items()},
}


def precision(given):
    """Each outcome's errors over those of its own fit."""
    for name, (generator, trials) in some(given, {"tiny": ((300, 2), 2)} if given.tiny else TABLES):
        table = np.exp(repeated(given, name, errors_over_own, generator, trials))
        table.columns = table.columns.str.split(":", expand=True).swaplevel()
        for outcome in table.columns.unique(0):
            yield {"table": name} | means(table[outcome], outcome=outcome)


def speed(given):
    """From the frame to the estimates: ten outcomes, and the mean of three of them alone."""
    warnings.simplefilter("ignore", sw.AnalysisWarning)

    def seconds(fit, frame, roles):
        began = time.perf_counter()
        fit(sw.Trial(frame, **roles), progress=False).tidy()
        return time.perf_counter() - began

    seconds(sw.fit_all, *ten_outcomes(0, 300, 8))
    for rows, covariates in [(300, 4)] if given.tiny else [(10_000, 4), (10_000, 8), (1_000_000, 4), (1_000_000, 8)]:
        frame, roles, ten, one = *ten_outcomes(0, rows, covariates), [], []
        for name in ("linear", "interaction", "binary")[: 1 if given.tiny else None]:
            ten.append(seconds(sw.fit_all, frame, roles))
            one.append(seconds(sw.fit, frame, roles | {"outcome": name}))
        yield {
            "rows": rows,
            "covariates": covariates,
            "ten": np.mean(ten),
            "one": np.mean(one),
            "ratio": sum(ten) / sum(one),
        }


# Each is the clusters, their cells' size, the SD of a cluster's level, and the kind of outcome.
SPREADS = {
    "12 clusters": (12, 15, 0.3, "normal"),
    "12 clusters, small ICC": (12, 15, 0.1, "normal"),
    "12 clusters, large ICC": (12, 15, 0.8, "normal"),
    "12 clusters, skewed": (12, 15, 0.3, "skewed"),
    "12 clusters, risk 30%": (12, 15, 0.6, 0.3),
    "12 clusters, risk 5%": (12, 40, 0.6, 0.05),
    "6 clusters": (6, 15, 0.3, "normal"),
}
CELL_SHARE = 0.2  # of the variance that the people of a cell share, is the cell's own


def simulated_icc(generator, rng):
    """A table, and its true ICC. Levels act on the log odds of a binary outcome, whose ICC is that of its 0s and 1s."""
    clusters, cell_size, sd, kind = generator
    rows = skeleton(rng, clusters, 3 if clusters < 8 else 4, cell_size)
    draw = (lambda size: rng.exponential(size=size) - 1) if kind == "skewed" else (lambda size: rng.normal(size=size))
    of_cells = (1 - CELL_SHARE) ** 0.5 * draw((clusters, 1)) + CELL_SHARE**0.5 * draw((clusters, 5))
    level = sd * of_cells[rows["cluster"], rows["period"]]
    if isinstance(kind, str):
        return rows.assign(y=level + draw(len(rows))), sd**2 / (1 + sd**2)
    risks = expit(logit(kind) + sd * ndtri((np.arange(10_000) + 0.5) / 10_000))
    events = rng.random(len(rows)) < expit(logit(kind) + level)
    return rows.assign(y=events * 1.0), risks.var() / (risks.mean() * (1 - risks.mean()))


def icc_covers(generator, seed):
    """Of a real table, 12 clusters are drawn with replacement."""
    rng = np.random.default_rng(seed)
    if isinstance(generator, str):
        clusters, truth = real_outcomes.population(generator)
        frame = pd.concat(
            [clusters[own].assign(cluster=index) for index, own in enumerate(rng.choice(len(clusters), 12))]
        )
        frame = frame.assign(start=real_outcomes.dealt_starts(frame, seed)).reset_index(drop=True)
    else:
        frame, truth = simulated_icc(generator, rng)
    found = real_outcomes.icc_of(frame)
    return {"truth": truth, "covered": found.conf_low <= truth <= found.conf_high, "too_low": found.conf_high < truth}


def icc(given):
    for name, generator in some(given, SPREADS | {f"12 of {name}": name for name in ("star", "egsingle", "awards")}):
        yield means(repeated(given, name, icc_covers, generator, 400), design=name)


def main():
    parts = {job.__name__: job for job in (family, precision, speed, icc)}
    given = arguments(__doc__, tuple(parts), reruns=("family", "precision", "icc"))
    write(given, f"outcomes_{given.part}", pd.DataFrame(parts[given.part](given)))


if __name__ == "__main__":
    main()
