"""The coming month: the backtest's next step, and what became of earlier predictions."""
