"""The table of the long ensembles, on which the book's verdicts rest.

``python benchmarks/verdicts.py`` writes it. It holds measurements only: the limits and the words
come from ``claims.toml`` when it is read.
"""

import csv
import io
from pathlib import Path

from lensbook.claims.clusters import over_clusters
from lensbook.claims.criteria import Results, claims_from
from lensbook.claims.estimate import Estimate
from lensbook.claims.scorecard import Check, Claim
from lensbook.nbody import shipped
from lenscore.experiment.observation import Experiment

TABLE = Path(__file__).with_name("verdicts.csv")
ALL_SEEDS = "all"
COLUMNS = "lens", "seed", "claim", "check", "role", *Estimate._fields


def as_text(scorecards: dict[tuple[str, str], dict[str, Claim]]) -> str:
    """The table, from the claims for each lens and seed."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for (lens, seed), claims in scorecards.items():
        for name, claim in claims.items():
            for index, check in enumerate(claim.checks):
                writer.writerow([lens, seed, name, index, "value", *_cells(check)])
                if check.null:
                    writer.writerow([lens, seed, name, index, "control", *_cells(check.null)])
    return text.getvalue()


def _cells(check: Check) -> list[str]:
    return [f"{number:.6g}" for number in check.estimate]


def stored_verdicts(seed: int | str = ALL_SEEDS) -> dict[str, dict[str, Claim]]:
    """The claims on each analytic lens by its name, and as "N-body" on the simulated clusters.

    With a ``seed`` from 0 to 4 there is only the "Stand-in", on a fifth of its catalogues.
    """
    lenses = _read(seed)
    views = [lenses.pop(name) for name in shipped.LENSES if name in lenses]
    if views:
        lenses["N-body"] = over_clusters(views, list(shipped.LENSES.values()))
    return lenses


def simulated_verdicts() -> dict[str, dict[str, Claim]]:
    """The claims on each simulated lens alone, by its name."""
    return {name: claims for name, claims in _read(ALL_SEEDS).items() if name in shipped.LENSES}


def _read(seed: int | str) -> dict[str, dict[str, Claim]]:
    """The claims on every lens that the table has for this ``seed``."""
    measured: dict[str, dict[str, Results]] = {}
    with TABLE.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["seed"] == str(seed)]
    for row in rows:
        numbers = [float(row[name]) for name in ("value", "low", "high", "scatter")]
        found = Estimate._make([*numbers, int(row["catalogues"])])
        results = measured.setdefault(row["lens"], {}).setdefault(row["claim"], [])
        if row["role"] == "control":  # it follows its check's row
            results[-1] = results[-1], found
        else:
            results.append(found)
    return {lens: claims_from(each, Experiment()) for lens, each in measured.items()}
