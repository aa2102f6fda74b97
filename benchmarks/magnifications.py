"""Magnifications and delays: eleven kinds of mock, the Frontier Fields teams, and SN Refsdal."""

import tempfile
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from cases import DATA, command_line, pool, print_header, print_row
from multiple_images import A2744, J0416, J0416_SHAPES
from strong_kinds import KINDS

from lenscore import DataWarning, make_map

#: The mocks have nothing else along the line of sight.
MOCK_OPTIONS = {"realisations": 0, "z_source": 2, "unit": "arcmin", "line_of_sight": "off"}
REAL_OPTIONS = {"realisations": 0, "cosmology": (70, 0.3)}
SCORES = (
    "Median μ over the truth (worst mock)",
    "Half-width of the 68% interval in ln μ",
    "Truth inside the 68%, 95% intervals",
    "Median miss of a delay",
    "Delays within their error",
    "θE within 2σ",
    "Images not reproduced",
    "Converged",
    "Time",
)

#: Each team's latest v4 model. Caminha's is of MACS J0416 only.
PARAMETRIC = ("caminha/v4/", "cats/v4.1/", "glafic/v4/", "keeton/v4/", "sharon/v4cor/")
FREE_FORM = ("diego/v4.1/", "williams/v4/")
FEWEST_TEAMS = 5

#: Measured flux ratios to S1, and SX's delay in days (arXiv:2305.06377), by id in the list.
REFSDAL = {
    "1999.1": ("S1", "1", "0"),
    "1999.2": ("S2", "1.15 ± 0.05", ""),
    "1999.3": ("S3", "1.01 ± 0.04", ""),
    "1999.4": ("S4", "0.34 ± 0.02", ""),
}
SX = ("0.30 (+0.05, −0.03)", "376 ± 6")


def floats(column):
    """A table's column as a plain array, with NaN where it is masked."""
    return np.ma.filled(np.ma.asarray(column, dtype=float), np.nan).view(np.ndarray)


def median(values):
    """The median of the values that are not NaN, or NaN if there are none."""
    known = values[~np.isnan(values)]
    return np.median(known) if known.size else np.nan


def share_inside(values, low, high):
    """The share of values inside their intervals. A missing interval holds nothing."""
    return np.mean((low <= values) & (values <= high)) if values.size else np.nan


def score(mock, result):
    """How a fit's images and Einstein radius compare with the truth, in the families that count."""
    images = result.images
    scored = mock.family_indices >= mock.first_scored
    radius_miss = abs(result.info.get("einstein_radius", np.nan) - mock.einstein_radius())

    def column(name):
        return floats(images[name])[scored]

    true = abs(mock.magnifications[scored])
    fitted = column("magnification")
    low, high = column("magnification_low"), column("magnification_high")
    low_95, high_95 = column("magnification_low_95"), column("magnification_high_95")

    later = mock.delays[scored] > 0  # a family's first image has no delay to score
    true_delay = mock.delays[scored][later]
    delay_miss = abs(column("delay")[later] - true_delay)
    return {
        "ratio": median(fitted / true),
        "half_width": median(np.log(high / low) / 2),
        "inside_68": share_inside(true, low, high),
        "inside_95": share_inside(true, low_95, high_95),
        "delay_miss": median(delay_miss / true_delay),
        "delay_inside": share_inside(delay_miss, 0, column("delay_error")[later]),
        "radius_inside": radius_miss < 1.96 * result.info.get("einstein_radius_error", 0),
        "lost": np.isnan(fitted).sum(),
        "images": scored.sum(),
    }


def mapped(mock, with_shapes):
    """The map of a mock, and the processor time that it took."""
    shapes = {"catalog": mock.lens.table, "redshift": "z"} if with_shapes else {}
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=DataWarning),
    ):
        lists = mock.write_lists(folder)
        start = time.process_time()
        # The signs are right, and noise that looks otherwise must not end the whole benchmark.
        result = make_map(
            z_lens=mock.lens.z_lens, keep_signs=True, **shapes, **MOCK_OPTIONS, **lists
        )
    return result, time.process_time() - start


def draw(number, kind, seed):
    """One mock of a kind."""
    return KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind), number]))


def fit_mock(number, kind, seed, with_shapes):
    """The scores, status and time of the fit to one mock."""
    mock = draw(number, kind, seed)
    result, seconds = mapped(mock, with_shapes)
    return score(mock, result) | {"status": result.info["status"], "seconds": seconds}


def is_poor(number, spoil, seed):
    """Whether a list of 5 to 8 families is called a poor fit. Every other one comes with shapes."""
    rng = np.random.default_rng([seed, number])
    mock = draw(number, ("merger", "cored", "flattened")[number % 3], seed + 1)
    families = mock.families[: rng.integers(5, 9)]
    places = np.vstack(families)[:, :2]
    if spoil and number % 4 < 2:
        places = rng.permutation(places)
    elif spoil:
        places = rng.uniform(places.min(axis=0), places.max(axis=0), places.shape)
    parts = np.split(places, np.cumsum([len(rows) for rows in families])[:-1])
    families = [np.c_[part, rows[:, 2]] for part, rows in zip(parts, families, strict=True)]
    return mapped(replace(mock, families=families), with_shapes=number % 2)[0].is_poor_fit


def wrong_lists(options):
    """Print how many right lists, and how many shuffled or random ones, are called a poor fit."""
    count = 2 * options.realisations
    with pool(options.workers) as workers:
        for name, spoil in ("Right lists", False), ("Shuffled or random lists", True):
            poor = workers.map(partial(is_poor, spoil=spoil, seed=options.seed), range(count))
            print(f"{name} that are called a poor fit: {sum(poor)} of {count}")


def summary(runs):
    """The cells under `SCORES` for some mocks. One that reproduces no image is the worst."""
    each = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    ratio = each["ratio"]
    worst = ratio[np.argmax(abs(np.log(ratio)))]
    converged = np.sum(each["status"] == "converged")
    return (
        f"{median(ratio):.2f} ({worst:.2f})",
        f"{median(each['half_width']):.2f}",
        f"{each['inside_68'].mean():.0%}, {each['inside_95'].mean():.0%}",
        f"{median(each['delay_miss']):.1%}",
        f"{each['delay_inside'].mean():.0%}",
        f"{each['radius_inside'].mean():.0%}",
        f"{each['lost'].sum()} of {each['images'].sum()}",
        f"{converged} of {len(runs)}",
        f"{each['seconds'].mean():.1f} s",
    )


def mocks(options):
    """Print how the magnifications and delays of each kind of mock compare with the truth."""
    print_header("Lens", *SCORES)
    with pool(options.workers) as workers:
        for kind in options.kinds:
            one = partial(fit_mock, kind=kind, seed=options.seed, with_shapes=not options.alone)
            runs = []
            for number, run in enumerate(workers.map(one, range(options.realisations))):
                runs.append(run)
                if options.each:
                    print_row(f"{kind} {number}", *summary([run]), run["status"])
            print_row(kind, *summary(runs))


def read_teams(name):
    """The galaxies' RA, Dec and z, and each team's |μ| for them by model, NaN where missing.

    Kept are those with z > 1, at least five teams' models, and a median μ from 2 to 10.
    """
    lines = (DATA / f"{name}_team_magnifications.cat").read_text().splitlines()
    headers = [line for line in lines if line.startswith("id")]
    models = [word for word in headers[-1].split() if "/" in word]
    rows = np.array([line.split() for line in lines[len(headers) :]])
    ra, dec, z = rows[:, 1:4].astype(float).T
    values = rows[:, -len(models) :].astype(float)
    values = np.where(values == -999, np.nan, abs(values))

    latest = [model for model in PARAMETRIC + FREE_FORM if model in models]
    values = values[:, [models.index(model) for model in latest]]
    enough_teams = np.isfinite(values).sum(axis=1) >= FEWEST_TEAMS
    middle = np.array([median(row) for row in values])
    kept = (z > 1) & enough_teams & (middle >= 2) & (middle <= 10)
    return (ra[kept], dec[kept], z[kept]), dict(zip(latest, values[kept].T, strict=True))


def teams_median(by_model):
    """Each galaxy's median μ over these models."""
    return np.nanmedian(list(by_model.values()), axis=0)


def distance(magnifications, yardstick):
    """The median of |ln(μ/μ_median)|."""
    return median(abs(np.log(magnifications / yardstick)))


def error_of_the_median(by_model):
    """The standard error of ln(`teams_median`), from the teams' scatter about it."""
    logarithms = np.log(list(by_model.values()))
    deviations = abs(logarithms - np.nanmedian(logarithms, axis=0))
    scatter = 1.4826 * np.nanmedian(deviations, axis=0)  # the rms of a normal distribution
    return np.sqrt(np.pi / 2) * scatter / np.sqrt(np.isfinite(logarithms).sum(axis=0))


def teams_range(by_model, models):
    """The least and greatest distance of these ``models`` from the median of the other teams."""
    found = []
    for model in by_model.keys() & models:
        others = {name: values for name, values in by_model.items() if name != model}
        found.append(distance(by_model[model], teams_median(others)))
    return f"{min(found):.2f}–{max(found):.2f}"


def against_teams(lens, galaxies, by_model):
    """The cells that compare a ``lens`` with the teams' median."""
    yardstick = teams_median(by_model)
    ours = abs(floats(lens.predict(*galaxies)["magnification"]))
    draws = abs(lens.draws(*galaxies).magnification)
    low, middle, high = np.percentile(draws, [2.5, 50, 97.5], axis=0)
    margin = 1.96 * error_of_the_median(by_model)
    wider_low = middle * np.exp(-np.hypot(np.log(middle / low), margin))
    wider_high = middle * np.exp(np.hypot(np.log(high / middle), margin))
    return (
        f"{np.isfinite(ours).sum()} of {ours.size}",
        f"{distance(ours, yardstick):.3f}",
        f"{median(ours / yardstick):.2f}",
        f"{share_inside(yardstick, low, high):.0%}",
        f"{share_inside(yardstick, wider_low, wider_high):.0%}",
        teams_range(by_model, PARAMETRIC),
        teams_range(by_model, FREE_FORM),
    )


def lists_of(name):
    """A public cluster's images and members, as keywords of `make_map`."""
    return {"images": DATA / f"{name}_images.cat", "members": DATA / f"{name}_members.cat"}


def teams(options):
    """Print how far two clusters' magnifications are from the Frontier Fields teams' median."""
    ours = "Galaxies", "Median of abs ln(μ/μ_median)", "Median ratio", "Inside our 95% interval"
    print_header("Cluster", *ours, "With the median's error", "Parametric teams", "Free-form teams")
    for name, shapes, given in [
        ("macs0416", J0416_SHAPES, J0416),
        ("abell2744", DATA / "abell2744_shapes.fits", A2744),
    ]:
        galaxies, by_model = read_teams(name)
        common = REAL_OPTIONS | lists_of(name)
        alone = make_map(None, z_lens=given["z_lens"], **common)
        print_row(f"{name}, lists alone", *against_teams(alone.lens, galaxies, by_model))
        both = make_map(shapes, **given | common)
        print_row(f"{name}, with shapes", *against_teams(both.lens, galaxies, by_model))


def cost(options):
    """Print the time that 10,000 magnifications with intervals take, behind MACS J0416."""
    lens = make_map(None, z_lens=J0416["z_lens"], **REAL_OPTIONS, **lists_of("macs0416")).lens
    rng = np.random.default_rng(options.seed)
    ra, dec = np.transpose(J0416["centre"] + rng.uniform(-0.01, 0.01, (10_000, 2)))
    start = time.process_time()
    lens.predict(ra, dec, rng.uniform(1, 6, ra.size))
    print(f"10,000 sources: {time.process_time() - start:.1f} s of processor time")


def print_image(label, row, measured_ratio, measured_delay):
    """One image of the supernova, beside what was measured."""
    interval = f"{row['magnification_low']:.1f}–{row['magnification_high']:.1f}"
    print_row(
        label,
        f"{row['magnification']:.1f} ({interval})",
        f"{row['flux_ratio']:.2f} ± {row['flux_ratio_error']:.2f}",
        measured_ratio,
        f"{row['delay']:.1f} ± {row['delay_error']:.1f}",
        measured_delay,
    )


def refsdal(options):
    """Print the images of supernova Refsdal, from the lists of MACS J1149 as they come."""
    result = make_map(None, z_lens=0.544, **REAL_OPTIONS, **lists_of("macs1149"))
    print(result.deflectors, end="\n\n")
    print_header("Image", "μ (68%)", "Flux over S1's", "Measured", "Days after S1", "Measured")
    listed = {row["id"]: row for row in result.images}
    for image_id, (label, *measured) in REFSDAL.items():
        print_image(label, listed[image_id], *measured)
    for row in result.unseen[result.unseen["sibling"] == "1999.1"]:
        print_image(f"Unlisted, at {row['ra']:.5f}, {row['dec']:.5f}", row, "", "")
    measured_ratio, measured_delay = SX
    print_row("SX, one of the unlisted", "", "", measured_ratio, "", measured_delay)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (mocks, wrong_lists, teams, refsdal, cost)}
    parser = command_line(__doc__, 20)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--each", action="store_true", help="print a line for each mock too")
    parser.add_argument("--alone", action="store_true", help="leave out the mocks' shapes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DataWarning)  # the real shapes are known to be uncalibrated
    for name in arguments.parts:
        parts[name](arguments)
