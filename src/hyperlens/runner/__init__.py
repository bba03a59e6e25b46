"""A study from end to end."""

from hyperlens.runner.backtest import run
from hyperlens.runner.conclude import write_report
from hyperlens.runner.prediction import predict
from hyperlens.runner.prepared import PreparedStudy, prepare

__all__ = ["PreparedStudy", "predict", "prepare", "run", "write_report"]
