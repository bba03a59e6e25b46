"""The two files of a package that are for people: its README, and the versions of its software."""

from importlib.metadata import version

from hyperlens.common.table_formats import markdown_text
from hyperlens.common.text import counted, in_prose
from hyperlens.store.redaction import file_sections
from hyperlens.store.study import ScoredStudy
from hyperlens.tables.skill.software import all_versions

_README = """\
# Replication package: {name}

This package records a study of stock-return forecasts that was made with hyperlens {version}.
The study has {models}, and {rows:,} firm-months of {firms}, from {first} to {last}.
It is tested on {test_first} to {test_last}.

It holds monthly series and tables. It has no firm's id, return or forecast.

## How to check it

Install hyperlens {version}. Then this computes the tables again from the monthly series:

    hyperlens verify PACKAGE.zip

{data}

    hyperlens verify PACKAGE.zip {flag}

With `--all`, it fits every configuration. That took {time} of one processor's time.
`hyperlens dashboard PACKAGE.zip` shows the results in a browser.

The fingerprint of the prepared data is `{fingerprint}`.

## What it holds

| file | content |
| --- | --- |
| `study.yaml` | The study, with every default written out. `hyperlens run` takes it. |
| `versions.txt` | The software behind the results. |
| `tables/` | The tables. `scorecard.csv` has the answer, and R² and returns are fractions. |
| `tables/tried.csv` | Every forecast that the tests allow for, those of earlier runs included. |
| `fits.csv` | A row for each configuration at each refit, with its loss in validation. |
| `fits-by-month.csv` | The scores of each of those in each test month. |
| `months.csv` | Each test month's number of firms, mean return and mean squared return. |
| `series/` | Other monthly series, such as the returns and costs of portfolios. |
| `facts.json` | A few figures from firms' data that are no monthly series. |
| `manifest.json` | The grids, the refits, any factors' returns, and a summary of the data. |
| `package.json` | The checksum of each file, and the types of the columns. |
"""
_WITH_DATA = """\
The study reads {files}. Put the data in one folder. Then this checks its fingerprint, and
fits a random sample of the configurations again:"""
_SIMULATED = "The data is simulated, so this can fit a random sample of the configurations again:"


def readme(study: ScoredStudy) -> str:
    """Return the package's README."""
    manifest, record, months = study.manifest, study.manifest.data, study.calendar.months
    is_simulated = "simulate" in manifest.study["data"]
    names = [section["path"] for section in file_sections(manifest.study) if "path" in section]
    if "path" not in manifest.study["data"]:
        names.insert(0, "a panel that was passed in Python (give its file as FOLDER)")
    files = in_prose(map(markdown_text, dict.fromkeys(names)), 100)
    seconds = sum(study.scores.seconds(model.all_rows) for model in study.models.values())
    return _README.format(
        name=markdown_text(" ".join(manifest.name.split())),
        version=version("hyperlens"),
        models=counted(len(study.models), "model"),
        rows=record.rows,
        firms=counted(record.firms, "firm"),
        first=record.first_month,
        last=record.last_month,
        test_first=months[0],
        test_last=months[-1],
        data=_SIMULATED if is_simulated else _WITH_DATA.format(files=files),
        flag="--sample 2" if is_simulated else "--data FOLDER",
        time=counted(max(round(seconds / 60), 1), "minute"),
        fingerprint=record.fingerprint,
    )


def versions(study: ScoredStudy) -> str:
    """Return a line for each library, with the versions that the results were made with."""
    return "".join(f"{name} {used}\n" for name, used in all_versions(study, study.models).items())
