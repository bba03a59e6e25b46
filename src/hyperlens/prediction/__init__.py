"""The coming month: the backtest's next job, and what became of earlier predictions."""
