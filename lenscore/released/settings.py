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

    # Borrowed from Field. Those that return Self go through vars(), which mypy does not check.
    scale = Field.scale
    extent = Field.extent
    spacing = Field.spacing
    resolution = Field.resolution
    covers = Field.covers
    peak = Field.peak
    filled = vars(Field)["filled"]
    on = vars(Field)["on"]
    paper = property(lambda self: PaperMethod(self, self))
    outskirts = property(lambda self: self.paper.fit_radius)


def settings_of(experiment: Any) -> Settings:
    """The `Settings` of an experiment's field and iteration options."""
    return Settings(**vars(experiment.field), **vars(experiment.paper.options))


def with_haloes(settings: Settings, fit: Any) -> Settings:
    """The settings with the best haloes and the detection flag of a `calls.fit_haloes` result."""
    return replace(settings, haloes=fit.best.lens, detected=fit.detected)
