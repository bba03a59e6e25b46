"""The commands that take a study to a journal: paper, export and verify."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import hyperlens
from hyperlens.cli.flags import Address, Cpus, Folder, Inline


def paper(
    folder: Folder,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="The folder to write it to.")
    ],
    model: Annotated[
        list[str] | None, Option(metavar="M", help="Only this model; may be repeated.")
    ] = None,
    figures: Annotated[bool, Option(help="Draw the figures, which takes a browser.")] = True,
) -> None:
    """Write a paper's appendix in LaTeX, with its tables, figures and bibliography."""
    print(hyperlens.paper(folder, output, model=model, figures=figures))


def export(
    folder: Folder,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.zip", help="The package.")],
) -> None:
    """Write a replication package: monthly series and tables, and no firm's data."""
    print(hyperlens.export(folder, output))


def verify(
    package: Annotated[Path, Argument(metavar="FILE.zip", help="The package that `export` wrote.")],
    data: Annotated[
        Path | None, Option(metavar="PATH", help="The study's data file, or a folder of its files.")
    ] = None,
    sample: Annotated[
        int | None, Option(min=1, metavar="N", help="Configurations of each model; by default 2.")
    ] = None,
    all_: Annotated[bool, Option("--all", help="Run the whole study again.")] = False,
    seed: Annotated[
        int | None, Option(min=0, metavar="N", help="Draws the sample; by default a new one.")
    ] = None,
    allow_code: Annotated[
        bool, Option("--allow-code", help="Also fit models that run other code, if you trust it.")
    ] = False,
    address: Address = None,
    cpus: Cpus = None,
    inline: Inline = False,
) -> None:
    """Compute a package's tables again, and with --data refit its models. Exit 1 on a mismatch."""
    found = hyperlens.verify(
        package,
        data,
        sample=sample,
        all=all_,
        seed=seed,
        allow_code=allow_code,
        cpus=cpus,
        address=address,
        inline=inline,
    )
    print(found)
    raise typer.Exit(0 if found.passed else 1)
