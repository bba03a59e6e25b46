import pytest

from hyperlens.common.credentials import cause_of, has_password, masked, without_secrets
from hyperlens.fitting.worker import describe_error


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("http://me:hunter2@host:5000/x", "http://me:PASSWORD@host:5000/x"),
        ("http://me:hun/ter@2 #?@host", "http://me:PASSWORD@host"),
        ("https://hunter2@host", "https://PASSWORD@host"),
        ("postgresql://host/db?password=hunter2&a=1", "postgresql://host/db?password=PASSWORD&a=1"),
        (
            "mysql://h/d?password=a&sslpassword=b",
            "mysql://h/d?password=PASSWORD&sslpassword=PASSWORD",
        ),
        ("mysql://h:1/d?sslkey=/k&password=a@b", "mysql://h:1/d?sslkey=/k&password=PASSWORD"),
        ("me:hunter2@host:5000", "me:PASSWORD@host:5000"),
        ("http://me:1234@host", "http://me:PASSWORD@host"),
        ("http://host:5000/user/me@uni.edu/mlflow", None),
        ("postgresql://me:12/ab@host/db", "postgresql://me:PASSWORD@host/db"),
        ("postgresql://me@host/db", None),
        ("sqlite:////home/me@work/mlflow.db", None),
        ("http://host:5000", None),
        ("databricks", None),
    ],
)
def test_only_a_uris_secret_is_masked(uri, shown):
    assert (masked(uri), has_password(uri)) == (shown or uri, shown is not None)


def test_secret_is_removed_when_quoted_unquoted_or_in_pieces():
    error = ValueError("port 'first' of first/sec%40nd, or first/sec@nd\nmore")
    cause = cause_of(error, "http://me:first/sec%40nd@host")
    assert cause == "port 'PASSWORD' of PASSWORD, or PASSWORD"


def test_secrets_of_the_environment_reach_no_message_or_stored_failure(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_TOKEN", "hunter2")
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("DISABLE_IMPLICIT_TOKEN", "true")
    assert without_secrets("true, bad token hunter2") == "true, bad token PASSWORD"
    assert describe_error(KeyError("hunter2")) == "KeyError: 'PASSWORD'"
