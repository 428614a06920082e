"""The process from which a command's workers are forked."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only there are workers forked.")

FOLDER_MODE = """
import os, stat, sys
from multiprocessing import forkserver
from hawkesflow.cluster import fork_server
sys.version_info = {version}
fork_server.start("os")
if fork_server.start_method():
    folder = os.path.dirname(forkserver._forkserver._forkserver_address)
    print(stat.filemode(os.stat(folder).st_mode))
"""


@pytest.mark.parametrize(("version", "mode"), [((3, 11, 0), ""), ((3, 11, 1), "drwx------")])
def test_there_is_a_server_only_if_its_socket_is_the_users_alone(version, mode):
    if sys.version_info < version:
        pytest.skip("This Python has no such socket.")
    code = FOLDER_MODE.format(version=version)
    said = subprocess.check_output([sys.executable, "-c", code], text=True, umask=0)
    assert said.strip() == mode
