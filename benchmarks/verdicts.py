"""The ensembles behind the book's verdicts, by the rules of book/rules.md. It renews their table.

Every claim is measured on each simulated lens and on the stand-in, and those of the headlines on
the other analytic lenses.
"""

from dataclasses import replace

import numpy as np
from cases import command_line, pool

from lensbook.chapter.experiments import experiment_from
from lensbook.claims import HEADLINES, judge, stored
from lensbook.claims.criteria import CLAIMS
from lensbook.nbody import shipped
from lenscore.support.files import write_atomically

STAND_IN_SEEDS = range(5)
ANALYTIC = {"Merger": "merger", "Clumpy": "clumpy", "NFW": "nfw"}


def judged(lens, seed, n_realisations, names=tuple(CLAIMS)):
    """The claims on one lens, as a notebook with these parameters would measure them."""
    experiment, _ = experiment_from({"lens": lens, "seed": seed, "n_galaxies": 3360})
    return judge(experiment, n_realisations, names)


def pooled(scorecards):
    """The claims, measured on the catalogues of all the scorecards together."""
    claims = {}
    for name, claim in scorecards[0].items():
        checks = []
        for same in zip(*(each[name].checks for each in scorecards), strict=True):
            values = np.concatenate([check.values for check in same])
            control = np.concatenate([check.control for check in same]) if same[0].null else None
            checks.append(replace(same[0], values=values, control=control))
        claims[name] = replace(claim, checks=checks)
    return claims


if __name__ == "__main__":
    options = command_line(__doc__, 20).parse_args()
    count = options.realisations
    jobs = {}
    with pool(options.workers) as workers:
        for seed in STAND_IN_SEEDS:
            jobs["Stand-in", str(seed)] = workers.submit(judged, "model", seed, count)
        for name, lens in ANALYTIC.items():
            jobs[name, stored.ALL_SEEDS] = workers.submit(judged, lens, 0, count, HEADLINES)
        for number, lens in enumerate(shipped.LENSES, 1):
            jobs[lens, stored.ALL_SEEDS] = workers.submit(judged, lens, number, count)
    table = {key: job.result() for key, job in jobs.items()}
    stand_in = pooled([table["Stand-in", str(seed)] for seed in STAND_IN_SEEDS])
    table = {("Stand-in", stored.ALL_SEEDS): stand_in} | table
    write_atomically({stored.TABLE: stored.as_text(table).encode()})
