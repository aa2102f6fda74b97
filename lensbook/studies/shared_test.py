"""A test set for any method of mapping a cluster, and its scores on it."""

import copy
import io
import re
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from astropy.table import Table

from lensbook.chapter.experiments import experiment_from
from lensbook.chapter.parameters import RULES
from lensbook.claims.estimate import Estimate, estimate
from lensbook.claims.scorecard import FEWEST
from lensbook.nbody import shipped
from lensbook.studies.core import core_errors
from lenscore.errors import InputError
from lenscore.experiment.observation import Experiment
from lenscore.physics import Array, Galaxies, Grid, Reconstruction

#: The version changes whenever a lens, a catalogue or a measure does.
TEST_SET = "lenscore-clusters v1"
#: The parameters that belong to the test set, and its values of them.
SETTINGS = {"seed": 0, "n_galaxies": 3360, "source_width": 0.3, "n_grid": 41}
SETTINGS_LEFT_UNSET = "kappa_peak", "field_size"
#: What `score` measures, with a heading for each.
MEASURES = {
    "field_error": "Field",
    "core_error": "Core",
    "peak_error": "Peak",
    "flanks_error": "Flanks",
    "inner_mass": "Inner mass",
    "outer_mass": "Outer mass",
    "seconds": "Seconds",
}
ERRORS = "field_error", "core_error", "peak_error", "flanks_error"


@dataclass(frozen=True, eq=False)
class Trial:
    """Catalogue ``number`` behind the ``lens`` of that name. Its ``experiment`` holds the truth."""

    lens: str
    number: int
    experiment: Experiment

    @property
    def name(self) -> str:
        """That of its files, such as "nbody-4_0"."""
        return f"{self.lens}_{self.number}"

    @cached_property
    def galaxies(self) -> Galaxies:
        """The catalogue."""
        return self.experiment.galaxies(self.number)


#: From a trial to its map of κ.
Method = Callable[[Trial], Any]


def trials_of(parameters: dict[str, Any]) -> list[Trial]:
    """The catalogues that a notebook's checked ``parameters`` ask for.

    With the `SETTINGS`, they are the catalogues on which §5's verdicts rest.
    """
    first_views = list(shipped.LENSES)[:: shipped.VIEWS]
    asked = parameters["lenses"]
    names = re.split(r"[;,\s]+", asked.strip()) if asked else first_views
    if names == ["all"]:
        names = list(shipped.LENSES)
    trials = []
    for name in dict.fromkeys(names):
        name = RULES["lens"].convert("each of lenses", name)
        seed = parameters["seed"]
        if name in shipped.LENSES:  # each has galaxies of its own
            seed = len(shipped.LENSES) * seed + list(shipped.LENSES).index(name) + 1
        experiment, _ = experiment_from(parameters | {"lens": name, "seed": seed})
        count = max(parameters["n_realisations"], 1)
        trials += [Trial(name, number, experiment) for number in range(count)]
    return trials


def label(parameters: dict[str, Any]) -> str:
    """What to cite beside a score: the test set, the part of it that was run, and any changes."""
    usual = SETTINGS | dict.fromkeys(SETTINGS_LEFT_UNSET)
    changed = [f"{name} = {parameters[name]}" for name in usual if parameters[name] != usual[name]]
    lenses = parameters["lenses"] or "one view of each cluster"
    count = max(parameters["n_realisations"], 1)
    words = f"{TEST_SET}; lenses: {lenses}; catalogues a lens: {count}"
    return f"{words}; CHANGED: {', '.join(changed)}" if changed else words


def blind(function: Callable[[Galaxies, Grid], Any]) -> Method:
    """The method that gives a ``function`` its own copies of the galaxies and the grid."""
    return lambda trial: function(*copy.deepcopy((trial.galaxies, trial.experiment.grid)))


def score(name: str, method: Method, trial: Trial) -> tuple[Array, dict[str, float]]:
    """A method's map of one catalogue, and its `MEASURES`.

    Errors are the rms of κ, once a mass-sheet transformation has given the map the true mean.
    Masses are those of the map as it came, over the truth, within the first and the last of
    `Experiment.radii`. A map that is missing or unusable raises an `InputError`.
    """
    experiment = trial.experiment
    where = f"{name}, on lens {trial.lens} and catalogue {trial.number},"
    _ = trial.galaxies  # drawn before the clock starts
    start = time.perf_counter()
    try:
        returned = method(trial)
    except (Exception, SystemExit) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        place = f"line {last.lineno} of {last.filename}"
        raise InputError(f"{where} raised {type(error).__name__} in {place}: {error}") from error
    seconds = time.perf_counter() - start

    kappa = np.asanyarray(returned)
    shape = experiment.grid.shape
    if kappa.shape != shape or kappa.dtype.kind not in "fiu":
        found = f"{kappa.dtype} of shape {kappa.shape}"
        raise InputError(f"{where} gave {found}: return real κ as [y, x], of shape {shape}")
    kappa = np.ma.filled(kappa.astype(float), np.nan)
    if not np.isfinite(kappa).all() or kappa.mean() >= 1:
        count = np.sum(~np.isfinite(kappa))
        found = f"{count} values that are NaN, masked or infinite" if count else "a mean over 1"
        raise InputError(f"{where} gave {found}: return κ at every point of the grid")

    core = core_errors(experiment, kappa)
    as_lens = Reconstruction(experiment.grid, kappa, np.zeros(shape, complex))
    inner, _, outer = experiment.mass_ratio(as_lens, experiment.radii)
    errors = experiment.errors(kappa)[0], core["whole"], core["peak"], core["flanks"]
    return kappa, dict(zip(MEASURES, [*errors, inner, outer, seconds], strict=True))


def median(trials: list[Trial], values: Array) -> Estimate:
    """The median of one value for each trial, with its 95% interval.

    As in §5, each cluster counts once, with the median over its views of the medians over their
    catalogues. With too few clusters for an interval, every catalogue counts, and the interval
    then holds for these lenses alone.
    """
    by_lens: dict[str, list[float]] = {}
    for trial, value in zip(trials, values, strict=True):
        by_lens.setdefault(trial.lens, []).append(value)
    by_cluster: dict[int | str, list[float]] = {}
    for lens, own in by_lens.items():
        by_cluster.setdefault(shipped.LENSES.get(lens, lens), []).append(float(np.median(own)))
    if len(by_cluster) < FEWEST:
        return estimate(np.asarray(values))
    return estimate(np.array([np.median(views) for views in by_cluster.values()]))


def outcome(ratio: Estimate) -> str:
    """What a paired ``ratio`` of errors, ours over a rival's, says of our method."""
    if ratio.low == ratio.high == 1:
        return "ties"
    if ratio.catalogues < FEWEST or ratio.low <= 1 <= ratio.high:
        return "undecided"
    return "wins" if ratio.high < 1 else "loses"


def table_files(scores: dict[str, dict[str, Estimate]], title: str) -> dict[str, bytes]:
    """``methods.ecsv`` with every interval, and ``methods.tex`` with the `MEASURES`."""
    rows = []
    for name, own in scores.items():
        row: dict[str, Any] = {"method": name}
        for key, found in own.items():
            row |= {key: found.value, f"{key}_low": found.low, f"{key}_high": found.high}
        rows.append(row)

    def for_latex(text: str) -> str:
        return text.replace("_", r"\_")

    printed = Table({"Method": [for_latex(name) for name in scores]})
    for key, heading in MEASURES.items():
        form = "${0.value:.3f}_{{{0.low:.3f}}}^{{{0.high:.3f}}}$"
        printed[heading] = [form.format(own[key]) for own in scores.values()]
    caption = f"Medians, with the ends of their 95\\% intervals, on {for_latex(title)}."
    return {
        "methods.ecsv": _as_bytes(Table(rows, meta={"test_set": title}), format="ascii.ecsv"),
        "methods.tex": _as_bytes(printed, format="ascii.latex", caption=caption),
    }


def catalogue_files(trials: list[Trial], title: str) -> Iterator[dict[str, bytes]]:
    """A text file for each catalogue, whose header describes the grid of its map."""
    for trial in trials:
        grid = trial.experiment.grid
        position = trial.galaxies.position
        epsilon = trial.galaxies.epsilon
        table = Table({"x": position.real, "y": position.imag})
        table.update({"epsilon1": epsilon.real, "epsilon2": epsilon.imag})
        table.meta["comments"] = [
            title,
            "x and y in arcminutes; epsilon1 > 0 is stretched along x, epsilon2 > 0 along x = y",
            f"grid: nx {grid.nx} ny {grid.ny} pixel {grid.pixel} x0 {grid.x[0]} y0 {grid.y[0]}",
        ]
        content = _as_bytes(table, format="ascii.commented_header")
        yield {f"catalogues/{trial.name}.txt": content}


def _as_bytes(table: Table, **options: Any) -> bytes:
    text = io.StringIO()
    table.write(text, **options)
    return text.getvalue().encode()
