"""The scorecard with five seeds: which verdicts depend on the seed?"""

from functools import partial

from cases import command_line, pool, print_header, print_row

from lensbook.claims import judge
from lenscore import Experiment

SEEDS = range(5)

if __name__ == "__main__":
    options = command_line(__doc__, 40).parse_args()
    with pool(options.workers) as workers:
        study = partial(judge, n_realisations=options.realisations)
        runs = list(workers.map(study, [Experiment(seed=seed) for seed in SEEDS]))
    print_header("Claim", *(f"Seed {seed}" for seed in SEEDS))
    verdicts = {claim.title: [run[name].verdict for run in runs] for name, claim in runs[0].items()}
    moved = {title: each for title, each in verdicts.items() if len(set(each)) > 1}
    for title, each in moved.items():
        print_row(title, *each)
    print(f"\nThe other {len(verdicts) - len(moved)} are the same with every seed.")
