"""What every notebook is made with: its parameters, its figures, and the numbers behind them."""

from lensbook.chapter.notebook import Chapter

__all__ = ["Chapter"]
