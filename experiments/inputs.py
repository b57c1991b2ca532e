"""What free text, ids and a prior gain, what they cost when they are useless, and whether the intervals hold."""

import importlib.util
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import arguments, study, write
from input_trials import Steady, WithIds, WithNotes
from learners import LIGHTGBM, paired
from real import data_file
from real_outcomes import outcomes, residuals
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from stages import peak_gb

import swtorch as sw
from swtorch.simulation import Wedge, summarise

ENCODER = "sentence-transformers/all-MiniLM-L6-v2"
TRIAGE = ["Sex", "Age", "Injury", "Mental", "Pain", "SBP", "HR", "RR", "BT"]
SMALL_TRIAL = {"clusters": 10, "sequences": 4, "cell_size": 10, "size_spread": 0, "effect": 0}  # about 500 rows
EARLIER = SMALL_TRIAL | {"clusters": 200, "cell_size": 20}  # about 20,000
SHAPES = {name: partial(Steady, shape=name) for name in ("linear", "interactions", "steps", "saturating", "wide")}
SHAPES["steps, changing by period"] = partial(Wedge, shape="steps")
LARGE_EFFECT = Wedge(clusters=12, sequences=4, cell_size=20, effect=5)


def real_text(name: str) -> tuple[pd.DataFrame, dict]:
    """Its rows are dealt at random to 20 clusters and 5 periods. The columns leave out the text, which is `text`."""
    if name == "triage":
        frame = sw.read(data_file("ktas_triage.csv.gz")).rename(columns={"KTAS_expert": "y", "Chief_complain": "text"})
    else:
        frame = sw.read(data_file("fine_foods.csv.gz")).rename(columns={"review": "text"})
        frame["y"] = (frame["score"] == "great").astype(float)
    place = np.random.default_rng(0).permutation(len(frame))
    roles = {"outcome": "y", "cluster": "cluster", "period": "period", "covariates": TRIAGE if name == "triage" else []}
    return frame.assign(cluster=place % 20, period=place // 20 % 5 + 1, text=frame["text"].fillna("")), roles


def error(given, frame: pd.DataFrame, columns: dict, splits: int = 5, **options) -> float:
    """The out-of-fold squared error. All learners see the same roll-outs and folds."""
    seeds = range(1 if given.tiny else given.replicates or splits)
    return np.mean([(residuals(given, frame, columns, seed, **options) ** 2).mean() for seed in seeds])


def tfidf_ridge(numbers: list[str]) -> sw.OnFrames:
    """scikit-learn's TF-IDF of words and of characters beside the covariates, with the penalty from whole clusters."""
    features = make_column_transformer(
        (TfidfVectorizer(ngram_range=(1, 2), min_df=2, sublinear_tf=True), "text"),
        (TfidfVectorizer(analyzer="char_wb", ngram_range=(2, 5), min_df=2, sublinear_tf=True), "text"),
        (make_pipeline(SimpleImputer(), StandardScaler()), [*numbers, "period"]),
    )
    return sw.OnFrames(make_pipeline(features, GridSearchCV(Ridge(), {"alpha": [1, 2, 4, 8]}, cv=GroupKFold(4))))


def embeddings(given, frame: pd.DataFrame) -> pd.DataFrame:
    """The encoder's numbers as columns. swtorch makes and caches them, so that each text is encoded once."""
    from swtorch.nuisance.scores.encoder import encoded
    from swtorch.trial.reading.unstructured import read_text

    vectors = encoded(read_text(frame["text"]), ENCODER, "cpu", given.cache)
    return pd.DataFrame(vectors.distinct.values[vectors.code], index=frame.index).add_prefix("e")


def text_errors(given, name: str) -> dict:
    frame, plain = real_text(name)
    columns, run = plain | {"text": "text"}, partial(error, given, splits=3)
    errors = {"default": run(frame, columns), "linear": run(frame, columns, learner="linear")}
    errors["tfidf_ridge"] = run(frame, columns, learner=tfidf_ridge(plain["covariates"]))
    if not given.tiny and importlib.util.find_spec("transformers"):
        errors["encoder"] = run(frame, columns, learner=sw.Neural(encoder=ENCODER))
        wide = embeddings(given, frame)
        as_columns = plain | {"covariates": [*plain["covariates"], *wide], "as_written": list(wide)}
        errors["embeddings_lightgbm"] = run(frame.join(wide), as_columns, learner=LIGHTGBM)
    without = run(frame, plain)
    return {"data": name, "rows": len(frame)} | {label: own / without for label, own in errors.items()}


def irrelevant_errors(given, name: str) -> dict:
    """Each row gets a review of food at random."""
    frame, columns = real_text(name) if name == "triage" else outcomes(name)
    reviews = real_text("reviews")[0]["text"].sample(len(frame), replace=len(frame) > 5000, random_state=0)
    frame = frame.assign(text=reviews.to_numpy())
    ratio = error(given, frame, columns | {"text": "text"}) / error(given, frame, columns)
    return {"data": name, "rows": len(frame), "ratio": ratio}


def interval(result: sw.Result) -> list[float]:
    return [result.estimate, result.std_error, *result.conf_int()]


def without_ids(drawn) -> list[float]:
    columns = {**drawn.columns, "covariates": drawn.columns["covariates"][:-1], "categorical": ()}
    return interval(sw.fit(sw.Trial(drawn.frame, **columns)))


def blup(design: WithIds, drawn) -> list[float]:
    """It knows the variances and all else but the doctors' effects, which it learns from all other clusters."""
    frame, wedge = drawn.frame, design.wedge
    left = frame["y"] - frame["g"] + frame["doctor_effect"]
    left -= left.groupby([frame["cluster"], frame["period"]]).transform("mean")
    of_doctor, here = left.groupby(frame["doctor"]), left.groupby([frame["doctor"], frame["cluster"]])
    total, rows = (of_doctor.transform(what) - here.transform(what) for what in ("sum", "size"))
    effect = total / (rows + (wedge.row_sd / design.sd) ** 2)
    return interval(sw.estimate(drawn.trial, frame["g"] - frame["doctor_effect"] + effect))


def ids(given) -> pd.DataFrame:
    wedge = Wedge(clusters=12 if given.tiny else 60, sequences=5, cell_size=50, size_spread=0, cell_sd=0)
    design = WithIds(wedge, 3000)
    methods = {"without": without_ids, "default": {}, "linear": {"learner": "linear"}, "blup": partial(blup, design)}
    return paired(study(given, {"3,000 doctors": design}, methods, 30), "without")


def prior_of(shape: str, given, kind: str = "prior") -> sw.Prior:
    """An "irrelevant" one has learned another outcome. A "misleading" one has its columns swapped."""
    drawn = SHAPES[shape](**(SMALL_TRIAL if given.tiny else EARLIER)).draw(10**6)
    frame, covariates = drawn.frame, drawn.columns["covariates"]
    numbers = [name for name in covariates if frame[name].nunique() > 2]
    if kind == "irrelevant":
        frame = frame.assign(y=frame["y"] - frame["g"] + 2 * np.cos(4 * frame[numbers[-1]]))
    elif kind == "misleading":
        frame = frame.rename(columns=dict(zip(numbers, np.roll(numbers, len(numbers) // 2), strict=True)))
    learner = sw.Neural(steps=25) if given.tiny else "neural"
    return sw.pretrain(frame, outcome="y", covariates=covariates, cluster="cluster", period="period", learner=learner)


def prior_errors(given, shape: str) -> dict:
    priors = {"none": None} | {kind: prior_of(shape, given, kind) for kind in ("prior", "irrelevant", "misleading")}
    errors, rows, running = [], [], {} if given.tiny else {"cache": given.cache}
    for seed in range(1 if given.tiny else given.replicates or 20):
        drawn = SHAPES[shape](**SMALL_TRIAL).draw(seed)
        made = {name: sw.crossfit(drawn.trial, prior=own, **running).predictions[0] for name, own in priors.items()}
        left = pd.DataFrame(made | {"truth": drawn.frame["g"]}).rsub(drawn.frame["y"], axis=0)
        errors.append((left - left.groupby(drawn.frame["period"]).transform("mean")).pow(2).mean())
        rows.append(len(left))
    mean = pd.DataFrame(errors).mean()
    ratios = {"without": mean["none"] / mean["truth"], "with": mean["prior"] / mean["truth"]}
    ratios |= {kind: mean[kind] / mean["none"] for kind in ("irrelevant", "misleading")}
    return {"shape": shape, "trials": len(errors), "rows": rows[0], **ratios}


def coverage(given) -> pd.DataFrame:
    curved = Steady(clusters=12, sequences=4, cell_size=10, effect=5, shape="interactions")
    designs = {"text": WithNotes(LARGE_EFFECT), "ids": WithIds(LARGE_EFFECT, 300)}
    runs = [study(given, designs, {"default": {}}, 500)]
    runs.append(study(given, {"prior": curved}, {"default": {"prior": prior_of("interactions", given)}}, 500))
    return summarise(pd.concat(runs)).drop(columns=["method", "error", "seconds"])


def timed(rows: int) -> dict:
    """From the table to the result, after a first fit has done the imports."""
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    sw.fit(WithNotes(Wedge()).draw().trial)
    drawn = WithNotes(Wedge(clusters=20, sequences=4, cell_size=rows // 100, size_spread=0)).draw()
    row = {"rows": len(drawn.frame)}
    for name, text in (("without", ()), ("with", "note")):
        began = time.perf_counter()
        error = sw.fit(sw.Trial(drawn.frame, **drawn.columns | {"text": text})).diagnostics.overall_r_squared
        row |= {f"seconds_{name}": time.perf_counter() - began, f"r_squared_{name}": error}
    return row | {"peak_gb": peak_gb()}


def speed(given) -> pd.DataFrame:
    if given.tiny:
        return pd.DataFrame([timed(500)])
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return pd.DataFrame(pool.map(timed, [5000, 100_000, 1_000_000]))


def main() -> None:
    given = arguments(__doc__, ("text", "irrelevant", "ids", "prior", "coverage", "speed"))
    warnings.simplefilter("ignore", sw.AnalysisWarning)
    each = {
        "text": (text_errors, ["triage", "reviews"]),
        "irrelevant": (irrelevant_errors, ["triage", "concrete", "credit", "awards"]),
        "prior": (prior_errors, list(SHAPES)),
    }
    if given.part in each:
        function, names = each[given.part]
        table = pd.DataFrame(function(given, name) for name in names[: 1 if given.tiny else None])
    else:
        table = {"ids": ids, "coverage": coverage, "speed": speed}[given.part](given)
    write(given, f"inputs_{given.part}", table)


if __name__ == "__main__":
    main()
