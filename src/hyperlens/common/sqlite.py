"""The URI by which SQLAlchemy, and so MLflow and Optuna, opens a SQLite file."""

from pathlib import Path

from sqlalchemy import URL, make_url

from hyperlens.common.errors import InputError


def sqlite_uri(path: Path) -> str:
    """The file's URI. SQLAlchemy decodes its path from 2.1 on, so SQLAlchemy must spell it."""
    uri = URL.create("sqlite", database=path.as_posix()).render_as_string()
    if make_url(uri).database != path.as_posix():
        raise InputError(
            f"{path}: this SQLAlchemy cannot open a path with a question mark. Rename the folder, "
            "or install SQLAlchemy 2.1 or later."
        )
    return uri


def sqlite_file(uri: str) -> Path | None:
    """The file that a URI names, if it is SQLite's."""
    return Path(make_url(uri).database or "") if uri.startswith("sqlite:///") else None
