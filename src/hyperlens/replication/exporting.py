"""Write a study's replication package."""

import hashlib
import os
from importlib.metadata import version
from pathlib import Path

from hyperlens.common.errors import InputError, log
from hyperlens.common.text import counted
from hyperlens.replication.readme import readme, versions
from hyperlens.replication.tried import PACKAGE_TABLES
from hyperlens.results.sharing import require_finished, shareable
from hyperlens.store.files import SNAPSHOT, save_file
from hyperlens.store.folder import StudyFolder
from hyperlens.store.package.archive import pack_archive, size_limit
from hyperlens.store.package.contents import study_files
from hyperlens.store.snapshot import open_study
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.forecasts.rules import portfolio_settings, study_rules

_FEWEST_IN_A_PORTFOLIO = 3


def export(folder: str | os.PathLike[str], output: str | os.PathLike[str]) -> Path:
    """Write a replication package: a study's monthly series and tables, without firms' data.

    It holds no firm's id, return or forecast, no secret, and no path of this machine.

    Args:
        folder: The folder of a finished study.
        output: The file to write. Its name ends in .zip.

    Returns:
        The path of that file. `load` opens it, and `verify` checks it.

    Example:
        >>> package = hyperlens.export("runs/example", "example.zip")
        >>> hyperlens.load(package).table("scorecard")["model"].to_list()
        ['lasso', 'all']
    """
    path = Path(output)
    if path.suffix.lower() != ".zip":
        raise InputError(f"{path}: a package is a zip file. Give a name that ends in .zip.")
    if path.resolve() == (Path(folder) / SNAPSHOT).resolve():
        raise InputError(f"{path}: the study folder needs this file. Give another name.")
    stored = open_study(StudyFolder(Path(folder)))
    require_finished(stored)
    study = shareable(stored, PACKAGE_TABLES.values())
    tables = {name: table(study) for name, table in PACKAGE_TABLES.items()}
    files, index = study_files(study, tables)
    files = {"README.md": readme(study).encode(), "versions.txt": versions(study).encode()} | files
    content = pack_archive(files, {"written_by": version("hyperlens")} | index)
    save_file(path, content)
    _warn_of_small_portfolios(study)
    if (size := sum(map(len, files.values()))) > size_limit():
        log.warning(
            "Unpacked it has %.0f MB, so its readers must raise HYPERLENS_PACKAGE_MB.", size / 1e6
        )
    checksum = hashlib.sha256(content).hexdigest()
    log.info("Wrote %s (%.1f MB). Its SHA-256 is %s.", path, len(content) / 1e6, checksum)
    return path


def _warn_of_small_portfolios(study: ScoredStudy) -> None:
    shares = [(100 - rule.trade_above) / 100 / rule.quantiles for rule in study_rules(study)]
    smallest = min(*shares, 1 / portfolio_settings(study).quantiles, 0.1)
    firms = int(study.calendar.benchmark.firms.min())
    if firms * smallest < _FEWEST_IN_A_PORTFOLIO:
        log.warning(
            "Some test month has only %s, so a portfolio's return there may be that of one or two "
            "firms, though unnamed. Check that your data's licence allows that.",
            counted(firms, "firm"),
        )
