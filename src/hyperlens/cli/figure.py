"""What `hyperlens figure` writes."""

from pathlib import Path
from typing import Any

from hyperlens.common.errors import InputError, log
from hyperlens.loading import load
from hyperlens.store.files import save_file
from hyperlens_dashboards import printing


def write_figure(
    folder: Path, name: str, output: Path, size: tuple[float, float | None], options: dict[str, Any]
) -> None:
    """Write a figure in the format of the file's suffix, and say how to read it."""
    if (format_ := output.suffix.lower()[1:]) not in (*printing.FORMATS, "html"):
        raise InputError(f"{output}: its name must end in .svg, .pdf, .png or .html.")
    figure = printing.for_print(load(folder).figure(name, **options), *size)
    save_file(
        output, figure.to_html().encode() if format_ == "html" else printing.render(figure, format_)
    )
    log.info("Wrote %s. %s", output, figure.layout.meta["caption"])


def parse_options(pairs: list[str]) -> dict[str, Any]:
    """Options from texts such as part=selection. `years` takes two, as in years=2012-2016."""
    options: dict[str, Any] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or key in ("name", "self"):
            raise InputError(
                f"--with {pair}: give an option and its value, such as part=selection."
            )
        options[key] = value.split("-") if key == "years" else value
    return options
