"""`Settings`, in which earlier releases passed the field, the options and the haloes together."""

from dataclasses import dataclass, replace
from typing import Any

from lenscore.experiment.field import Field
from lenscore.experiment.method import IterationOptions, PaperMethod
from lenscore.physics import Array, Grid


@dataclass(frozen=True, eq=False)
class Settings:
    """Has the attributes of a `Field` and of `IterationOptions`, and so serves as either."""

    grid: Grid
    covered: Array
    smoothing: float = Field.smoothing
    source_width: float = Field.source_width
    as_published: bool = False
    progress: Any = None
    scatter: float = Field.scatter
    anchor: Any = None
    n_steps: int | None = None
    g_window: float = IterationOptions.g_window
    fit_radius: float | None = None
    haloes: Any = None
    detected: bool = False

    scale, extent, spacing, resolution = Field.scale, Field.extent, Field.spacing, Field.resolution
    filled = vars(Field)["filled"]
    covers, peak, on = Field.covers, Field.peak, vars(Field)["on"]
    paper = property(lambda self: PaperMethod(self, self))
    outskirts = property(lambda self: self.paper.fit_radius)


def settings_of(experiment: Any) -> Settings:
    """What was ``Experiment.settings``."""
    return Settings(**vars(experiment.field), **vars(experiment.paper.options))


def with_haloes(settings: Settings, fit: Any) -> Settings:
    """The settings, told of what `calls.fit_haloes` found."""
    return replace(settings, haloes=fit.best.lens, detected=fit.detected)
