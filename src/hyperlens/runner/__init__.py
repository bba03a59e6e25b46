"""A study from end to end."""

import logging
import warnings

from hyperlens.runner.api import predict, run
from hyperlens.runner.backtest import run_backtest
from hyperlens.runner.cleaning import clean
from hyperlens.runner.prediction import run_prediction
from hyperlens.runner.prepared import PreparedStudy, prepare
from hyperlens.runner.publishing import write_report

__all__ = [
    "PreparedStudy",
    "clean",
    "predict",
    "prepare",
    "run",
    "run_backtest",
    "run_prediction",
    "write_report",
]

# In a notebook, Ray and tqdm ask for ipywidgets as they load. Our progress bar needs none.
logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)
warnings.filterwarnings("ignore", "IProgress not found")
