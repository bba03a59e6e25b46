"""The search for a browser, on systems that the tests do not run on."""

import pytest

from hyperlens import InputError
from hyperlens_dashboards.printing import find_browser


@pytest.mark.parametrize(
    ("system", "variable", "program"),
    [
        ("Windows", "PROGRAMFILES(X86)", "Microsoft/Edge/Application/msedge.exe"),
        ("Windows", "LOCALAPPDATA", "Google/Chrome/Application/chrome.exe"),
        ("Darwin", "HOME", "Applications/Microsoft Edge.app/Contents/MacOS/Microsoft Edge"),
    ],
)
def test_it_is_found_where_the_system_installs_it(tmp_path, monkeypatch, system, variable, program):
    monkeypatch.setattr("platform.system", lambda: system)
    monkeypatch.delenv("HYPERLENS_BROWSER", raising=False)
    for name in (variable, "PATH"):
        monkeypatch.setenv(name, str(tmp_path))
    with pytest.raises(InputError, match="no browser was found"):
        find_browser()
    (tmp_path / program).parent.mkdir(parents=True)
    (tmp_path / program).touch(0o755)
    assert find_browser() == str(tmp_path / program)
