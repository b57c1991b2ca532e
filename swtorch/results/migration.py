"""Bring the content of an older saved result up to the current format.

Version 1 kept its notes as bare sentences, and some facts nowhere else. Its wording can no longer change, so this is
the one place that reads facts out of prose.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from swtorch.notes import Note, note_to_dict
from swtorch.trial.design import Design
from swtorch.trial.tables.characteristics import BASELINE, FEWEST_DESCRIBED, STATISTICS
from swtorch.trial.tables.participants import FLOW

_CORRECTIONS = {
    "md": "Mancl-DeRouen",
    "kc": "Kauermann-Carroll",
    "blend": "blended Mancl-DeRouen and Kauermann-Carroll",
    "none": "no",
}
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"[^"]*\""""
_IDS = re.compile(rf"""(clusters?|labels) \((?=['"])((?:{_QUOTED}|[^'")])*)\)""")


def from_version_1(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Add what version 2 has and version 1 lacks, in place."""
    method, sentences = manifest["method"], manifest["notes"]
    n_terms = len(manifest["terms"])
    arrays["headline_weights"] = np.full(n_terms, 1 / n_terms)
    arrays["eventless"] = np.zeros(n_terms, dtype=bool)
    manifest |= {"randomization": None, "subgroups": []}
    manifest["method"] = method | _method_facts(method, sentences, arrays["size"])
    manifest["notes"] = [_typed(sentence, method) for sentence in sentences]
    diagnostics = manifest["diagnostics"]
    diagnostics["icc"] = {"adjusted": {"adjusted": None}}
    diagnostics |= {"characteristics": None, "missing_outcomes": None}
    diagnostics["means"] = dict.fromkeys(["control", "treated", "difference", "ratio"])
    diagnostics["warnings"] = [_typed(sentence, method) for sentence in diagnostics["warnings"]]


def from_version_2(manifest: dict[str, Any], design: Design) -> None:
    """Add what version 3 has and version 2 lacks, in place."""
    manifest["diagnostics"]["means"] |= {"observed_control": None, "observed_treated": None, "all_periods": True}
    manifest |= {"randomized": None, "compliance": None, "variants": [], **_description(manifest, design)}
    method = manifest["method"]
    is_westgate = method["correction"] == "md" and len(method["bases"]) > 1
    method |= {
        "n_individuals": None,
        "text": [],
        "scores": [],
        "prior": None,
        "correction_name": "Westgate" if is_westgate else _CORRECTIONS[method["correction"]],
    }


def _description(manifest: dict[str, Any], design: Design) -> dict[str, Any]:
    """The flow, the baseline and the observed outcomes, as far as the diagnostics hold them."""
    checks, is_rate = manifest["diagnostics"], manifest["method"]["outcome_kind"] == "rate"
    cells = pd.DataFrame(checks["outcomes"])
    counted = np.nan if is_rate else cells["people"]  # which is then the person-time
    flow = cells.assign(
        condition=np.where(cells["treated"], "treated", "control"), participants=counted, analysed=counted
    )
    starts, clusters = np.unique(design.start, return_counts=True)

    old = pd.DataFrame(
        checks["characteristics"] or {}, columns=["covariate", "condition", "people", "missing", "mean", "sd"]
    )
    old = old.astype(dict.fromkeys(["people", "missing", "mean", "sd"], float))
    is_share, n = (
        old["sd"].isna().groupby(old["covariate"]).transform("all").astype(bool),
        old["people"] - old["missing"],
    )
    share = old["mean"].where(is_share)
    baseline = old.assign(characteristic=old["covariate"], level="", group=old["condition"], n=n, share=share)
    baseline = baseline.assign(
        summary=np.where(is_share, "count", "mean"), count=share * n, mean=old["mean"].mask(is_share)
    )
    baseline = baseline.reindex(columns=BASELINE)
    baseline.loc[n < FEWEST_DESCRIBED, STATISTICS] = np.nan
    description = {
        "unit": "observations",
        "n_individuals": None,
        "periods": list(design.period_names),
        "sequences": {
            "sequence": list(map(design.sequence_name, starts)),
            **dict.fromkeys(["clusters", "analysed"], clusters.tolist()),
        },
        "flow": flow.reindex(columns=FLOW).to_dict("list"),
        "baseline": baseline.to_dict("list"),
        **{table: {name: [] for name in BASELINE} for table in ("baseline_by_sequence", "clusters")},
    }
    people = [float(cells["people"][cells["treated"] == side].sum()) for side in (False, True)]
    return {"description": description, "observed": [{"n": own} for own in people]}


def _typed(sentence: str, method: dict[str, Any]) -> dict[str, Any]:
    level: Any = "warning" if sentence.startswith("Warning: ") else "info"
    named = _IDS.search(sentence)
    if named is None:
        return note_to_dict(Note(sentence, level=level))
    ids = [quoted[1:-1] for quoted in re.findall(_QUOTED, named[2])]
    individual = str(method["trial"].get("individual", ""))
    of_people = bool(individual) and sentence.casefold().startswith(f"in {individual!r}".casefold())
    unit: Any = "person" if of_people else "cluster"
    return note_to_dict(Note(sentence, "other", level, ids, unit, _IDS.sub(r"\1", sentence)))


def _method_facts(method: dict[str, Any], sentences: list[str], size: np.ndarray) -> dict[str, Any]:
    options, supplied = method["options"], method["folds"] is None

    def number(pattern: str) -> int:
        found = next(filter(None, (re.match(pattern, sentence) for sentence in sentences)), None)
        return int(found[1].replace(",", "")) if found else 0

    left_out = {
        "baseline": number(r"The [\d,]+ periods? before the first start \(([\d,]+) row"),
        "transition": number(r"Left out ([\d,]+) transition row"),
        "missing_outcome": number(r"Left out ([\d,]+) rows? without an outcome"),
    }
    chosen = method["n_rows"] + sum(left_out.values())
    in_table = number(r"Kept the [\d,]+ of ([\d,]+) rows") or chosen
    lost = number(r"No row is left of ([\d,]+) cluster")
    keyword = options["correlation"]
    keyword = keyword[0] if isinstance(keyword, list) and len(keyword) == 1 else keyword
    no_summaries = supplied or method["learner"] == "none" or options["cluster_summaries"] is False
    unequal_sizes = np.ptp(size[size > 0]) > 0
    return {
        "scale": "difference",
        "outcome_kind": "number",
        "missing_model": None,
        "learners": [],
        "debias": None if supplied else options["debias"],
        "seed": None if supplied else options["seed"],
        "incomplete_covariates": [
            name
            for name in method["covariates"]
            if any(sentence.startswith(f"Covariate {name!r} is missing") for sentence in sentences)
        ],
        "cluster_summaries": [] if no_summaries else None,
        "crossfit_for": {},
        "predictions_sha256": None,
        "correlation_chosen_by": {"auto": "design", "bic": "bic"}.get(str(keyword), "user"),
        "size_weighted_bases": [
            name for name in ("exchangeable", "period", "individual") if unequal_sizes and name in method["bases"]
        ],
        "center": options["center"],
        "solver": options["solver"],
        "flow": {"rows_in_table": in_table, "not_chosen": in_table - chosen, **left_out, "clusters_lost": lost},
        "unused_cells": number(r"Left out [\d,]+ effects? that cannot be compared with control, and the ([\d,]+) cell"),
        "clusters_may_be_people": bool(size.max() <= 1),
        "randomizing": {},
        "device": None,
        "training_device": None,
        "precision": None,
    }
