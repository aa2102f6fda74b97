"""`Chapter` for notebooks that derive every sentence from their rounded numbers."""

from types import SimpleNamespace
from typing import Any

from lensbook.chapter import notebook
from lensbook.chapter.story import rounded
from lensbook.claims import scorecard
from lensbook.plots import figures


class Chapter(notebook.Chapter):
    """Also keeps each reported value as text in ``texts``, named ``<group>_<name>``."""

    def __init__(self, name: str, namespace: dict[str, Any]) -> None:
        super().__init__(name, namespace)
        self.texts = SimpleNamespace()

    def report(self, group: str, decimals: int = 2, **values: Any) -> None:
        """Print values rounded, keep them so in `texts`, and record them whole."""
        texts = {name: rounded(value, decimals) for name, value in values.items()}
        print("; ".join(f"{name.replace('_', ' ')}: {text}" for name, text in texts.items()))
        vars(self.texts).update({f"{group}_{name}": text for name, text in texts.items()})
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
        """A slider through lists of maps, which ``panels`` gives their titles and scales."""
        rows = {k: list(zip(panels, v, panels.values(), strict=True)) for k, v in frames.items()}
        drawn = {k: figures.board(self.experiment.grid, row, len(row)) for k, row in rows.items()}
        super().slider(name, drawn, caption, alt, start)
        self._saved(name, still)

    def scorecard(self, claims: dict[str, scorecard.Claim]) -> None:
        """Display and record every claim with its measurements, criteria and verdict."""
        self.say(scorecard.folded_table(claims))
        self.record("scorecard", **{name: claim.record() for name, claim in claims.items()})
        counts = {key.replace(" ", "_"): n for key, n in scorecard.count(claims).items()}
        self.report("verdicts", claims=len(claims), realisations=self.n_realisations, **counts)


def than(first: float, second: float, less: str = "lower", more: str = "higher") -> str:
    """Words that compare two numbers: "lower than", "higher than" or "about the same as"."""
    if abs(first - second) <= 0.05 * max(abs(first), abs(second)):
        return "about the same as"
    return f"{less if first < second else more} than"
