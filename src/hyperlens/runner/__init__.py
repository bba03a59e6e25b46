"""A study from end to end."""

import logging
import warnings

from hyperlens.runner.backtest import run
from hyperlens.runner.cleaning import clean
from hyperlens.runner.conclude import write_report
from hyperlens.runner.prediction import predict
from hyperlens.runner.prepared import PreparedStudy, prepare

__all__ = ["PreparedStudy", "clean", "predict", "prepare", "run", "write_report"]

# In a notebook, Ray and tqdm ask for ipywidgets as they load. Our progress bar needs none.
logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)
warnings.filterwarnings("ignore", "IProgress not found")
