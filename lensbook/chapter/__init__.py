"""`Chapter`, through which a notebook checks its parameters, shows figures and records results."""

from lensbook.chapter.notebook import Chapter

__all__ = ["Chapter"]
