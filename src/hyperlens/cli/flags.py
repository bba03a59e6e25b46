"""The arguments and flags that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Format(StrEnum):
    """The formats in which a table can be written."""

    csv = "csv"
    json = "json"
    parquet = "parquet"
    markdown = "markdown"
    latex = "latex"


class TableFormat(StrEnum):
    """The same for a study's own tables, which can also be set for a paper."""

    csv = "csv"
    json = "json"
    parquet = "parquet"
    markdown = "markdown"
    latex = "latex"
    paper = "paper"


Study = Annotated[Path, Argument(metavar="STUDY", help="The study file (YAML).")]
Folder = Annotated[Path, Argument(metavar="DIR", help="The study folder that `run` wrote.")]
Model = Annotated[str, Option(metavar="M", help="The model's name in the study file.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The study folder; by default runs/NAME.")]
Address = Annotated[str | None, Option(metavar="RAY", help="A running Ray cluster.")]
Cpus = Annotated[int | None, Option(min=1, metavar="N", help="CPUs to use; by default all.")]
Inline = Annotated[bool, Option("--inline", help="Fit in this process, without Ray.")]
Output = Annotated[
    Path | None, Option("--output", "-o", metavar="FILE", help="Write to this file.")
]
Formatted = Annotated[
    Format | None, Option("--format", help="By default the file's suffix, or csv.")
]
Design = Annotated[
    str | None, Option(metavar="VALUES", help="One of the study's designs: target=rank,horizon=3.")
]
Remedy = Annotated[
    str | None,
    Option(metavar="R", help="winner, mean, median, best_quarter, best_so_far or shrunk."),
]
Rule = Annotated[
    str | None,
    Option(
        metavar="VALUES",
        help="A portfolio rule: `first` for the study's first, or changes to it: hold=3,buffer=30.",
    ),
]
Period = Annotated[
    str | None, Option(metavar="FROM:TO", help="Only these test months: 2012-01:2016-12.")
]
Port = Annotated[int, Option(min=1, max=65535, metavar="P", help="On 127.0.0.1.")]
Browser = Annotated[bool, Option(help="Open a browser, when run from a terminal.")]
TrackingUri = Annotated[
    str | None, Option(metavar="URI", help="An MLflow store; by default DIR/mlflow.db.")
]
