"""What the book needs: mock experiments, studies, the scorecard, figures and its runner."""
