"""The long ensembles behind the book's verdicts. It renews their table, and compares the seeds.

Every claim is measured on the stand-in, and those of the headlines on the other lenses too.
"""

from dataclasses import replace

import numpy as np
from cases import command_line, n_body_lens, pool, print_header, print_row

from lensbook.chapter.parameters import LENSES
from lensbook.claims import HEADLINES, judge, stored
from lenscore import Experiment
from lenscore.support.files import write_atomically

SEEDS = range(5)
FEWER = 5  # the other lenses get this many times fewer catalogues


def lenses():
    """The lenses, by their names in the book."""
    n_body = n_body_lens()
    if n_body is None:
        raise SystemExit("Set LENSCORE_DATA to the folder of bolshoi_kappa.npy")
    return {
        "Stand-in": LENSES["model"],
        "Merger": LENSES["merger"],
        "Clumpy": LENSES["clumpy"],
        "NFW": LENSES["nfw"],
        "N-body": n_body,
    }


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


def print_differences(scorecards):
    """The stand-in's claims whose verdict depends on the seed."""
    print_header("Claim", *(f"Seed {seed}" for seed in SEEDS))
    for name, claim in scorecards[0].items():
        verdicts = [each[name].verdict for each in scorecards]
        if len(set(verdicts)) > 1:
            print_row(claim.title, *verdicts)
    print("\nThe others are the same with every seed.")


if __name__ == "__main__":
    options = command_line(__doc__, 80).parse_args()
    jobs = {}
    with pool(options.workers) as workers:
        for name, lens in lenses().items():
            if name == "Stand-in":
                arguments = [options.realisations]
            else:
                arguments = [max(2, options.realisations // FEWER), HEADLINES]
            experiments = [Experiment(lens, seed=seed) for seed in SEEDS]
            jobs[name] = [workers.submit(judge, each, *arguments) for each in experiments]
    table = {}
    for name, futures in jobs.items():
        scorecards = [future.result() for future in futures]
        table[name, stored.ALL_SEEDS] = pooled(scorecards)
        for seed, claims in zip(SEEDS, scorecards, strict=True):
            table[name, str(seed)] = claims
    write_atomically({stored.TABLE: stored.as_text(table).encode()})
    print_differences([table["Stand-in", str(seed)] for seed in SEEDS])
