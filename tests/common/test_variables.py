import os
import subprocess
import sys

import pytest

from hyperlens.common.variables import environment

READ_WHILE_SETTING = """
import ctypes, threading
from hyperlens.common.variables import environment

def read():
    while not done.is_set():
        getenv(b"NAME_THAT_IS_NOT_SET")

done, getenv = threading.Event(), ctypes.CDLL(None).getenv
readers = [threading.Thread(target=read) for _ in range(3)]
for reader in readers:
    reader.start()
for turn in range(60):
    with environment({f"NAME_{turn}_{number}": "1" for number in range(1000)}):
        pass
done.set()
"""


def test_children_get_the_variables_within_the_block_and_not_after(monkeypatch):
    monkeypatch.setenv("SET_BEFORE", "old")
    script = "import os; print(os.getenv('SET_BEFORE'), os.getenv('ADDED'), os.getenv('PATH'))"

    def of_child():
        return subprocess.check_output([sys.executable, "-c", script], text=True).rstrip("\n")

    with environment({"SET_BEFORE": "new", "ADDED": "a=b"}):
        assert of_child() == f"new a=b {os.environ['PATH']}"
    assert of_child() == f"old None {os.environ['PATH']}"


@pytest.mark.skipif(sys.platform != "linux", reason="It is glibc that frees the list.")
def test_threads_that_read_variables_survive_the_adding_of_others():
    overwriting_what_is_freed = os.environ | {"MALLOC_PERTURB_": "90"}
    command = [sys.executable, "-c", READ_WHILE_SETTING]
    assert subprocess.run(command, env=overwriting_what_is_freed, check=False).returncode == 0
