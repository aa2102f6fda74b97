"""`Chapter` for notebooks of earlier releases that build their prose from rounded results."""

from types import SimpleNamespace
from typing import Any

from lensbook.chapter import notebook
from lensbook.chapter.story import rounded
from lensbook.claims import scorecard, table
from lensbook.plots import figures


class Chapter(notebook.Chapter):
    """A chapter that also keeps each reported value as text, in ``texts.<group>_<name>``."""

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        super().__init__(name, namespace)
        self.texts = SimpleNamespace()

    def report(self, group: str, decimals: int = 2, **values: Any) -> None:
        """Print the values rounded, keep that text in `texts`, and record the values unrounded."""
        printed = []
        for name, value in values.items():
            text = rounded(value, decimals)
            setattr(self.texts, f"{group}_{name}", text)
            printed.append(f"{name.replace('_', ' ')}: {text}")
        print("; ".join(printed))
        self.record(group, **values)

    def slider(  # type: ignore[override]
        self,
        name: str,
        frames: Any,
        panels: Any,
        still: Any,
        caption: str,
        alt: str,
        start: int = 0,
    ) -> None:
        """Display a slider whose frames are rows of maps.

        ``frames`` holds a list of maps for each label. ``panels`` maps each panel's title to its
        colour scale, in the same order. The figure ``still`` is what is saved under ``name``.
        """
        drawn = {}
        for label, maps in frames.items():
            row = list(zip(panels, maps, panels.values(), strict=True))
            drawn[label] = figures.board(self.experiment.grid, row, len(row))
        super().slider(name, drawn, caption, alt, start)
        self._render_and_save(name, still)

    def scorecard(self, claims: dict[str, scorecard.Claim]) -> None:
        """Display and record every claim with its measurements, criteria and verdict."""
        self.say(table.folded_table(claims))
        self.record("scorecard", **{name: claim.record() for name, claim in claims.items()})
        counts = {}
        for verdict, count in scorecard.count(claims).items():
            counts[verdict.replace(" ", "_")] = count
        self.report("verdicts", claims=len(claims), realisations=self.n_realisations, **counts)


def than(first: float, second: float, less: str = "lower", more: str = "higher") -> str:
    """Words that compare two numbers: "lower than", "higher than" or "about the same as".

    The numbers are about the same if they differ by at most 5% of the larger magnitude.
    """
    if abs(first - second) <= 0.05 * max(abs(first), abs(second)):
        return "about the same as"
    comparative = less if first < second else more
    return f"{comparative} than"
