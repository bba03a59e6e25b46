import logging
import sys

import pytest
import yaml

from hyperlens.cli import main
from tests.cli.helpers import MODELS
from tests.helpers import market, study_of


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    market().write_csv("panel.csv")
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study_of(MODELS, {"path": "panel.csv"})))
    logger = logging.getLogger("hyperlens")

    def invoke(line):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["hyperlens", *line.split()])
            for name in ("handlers", "propagate", "level"):
                patch.setattr(logger, name, [] if name == "handlers" else getattr(logger, name))
            with pytest.raises(SystemExit) as ended:
                main()
        return ended.value.code, *capsys.readouterr()

    return invoke
