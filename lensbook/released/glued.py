"""`Chapter` for notebooks whose prose quotes numbers through MyST's ``glue``."""

from typing import Any

from IPython.display import HTML
from myst_nb import glue

from lensbook.claims.scorecard import Claim, headline
from lensbook.released import chapter


class Chapter(chapter.Chapter):
    """A chapter that also passes its results to ``glue``, so that Markdown cells can quote them."""

    def report(self, group: str, decimals: int = 2, **values: Any) -> None:
        """Print and record the values, and glue each, rounded, as ``<group>_<name>``."""
        super().report(group, decimals, **values)
        for name, value in values.items():
            glue(f"{group}_{name}", chapter.rounded(value, decimals), display=False)

    def scorecard(self, claims: dict[str, Claim]) -> None:
        """Display and record the claims, and glue their summary as ``headline``."""
        super().scorecard(claims)
        glue("headline", HTML(headline(claims, self.n_realisations)), display=False)
