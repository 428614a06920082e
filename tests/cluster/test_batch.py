import getpass
import json
import os
import shutil
import socket
import subprocess
import time

import dask
import pytest
from distributed import Client

from fixtures.forecasts import DATES, regions
from hawkesflow.cli.main import main
from hawkesflow.cluster.batch import batch_cluster

LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
}


@pytest.fixture
def run_on(spec, tmp_path, monkeypatch):
    """Run the small sweep with a cluster file, and return the exit code."""
    monkeypatch.chdir(tmp_path)

    def run_on(**cluster):
        (tmp_path / "spec.yaml").write_text(json.dumps(spec))
        (tmp_path / "cluster.yaml").write_text(json.dumps(LOOPBACK | cluster))
        return main(["run", "spec.yaml", "--out", "out", "--cluster", "cluster.yaml"])

    return run_on


@pytest.mark.parametrize(
    ("cluster", "code", "message"),
    [
        ({"type": "slrum"}, 2, "cluster.yaml:1: type must be 'slurm'"),
        ({"type": "slurm", "cores": 1}, 2, "cluster.yaml: dask-jobqueue refuses this"),
        ({"type": "slurm", "cores": 1, "memory": "1GB"}, 1, "the jobs could not be submitted"),
    ],
)
def test_trouble_with_the_batch_system_is_one_message(
    run_on, monkeypatch, tmp_path, capsys, cluster, code, message
):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert run_on(**cluster) == code
    said = capsys.readouterr().err
    assert message in said
    assert "Traceback" not in said


@pytest.mark.slow
def test_a_run_on_dask_jobqueue_s_local_cluster(run_on, spec, run, files):
    assert run_on(type="local", cores=1, memory="2GB", nanny=False) == 0
    run(spec, "fresh")
    assert files() == files("fresh")


SLURM = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
SlurmUser={user}
SlurmdUser={user}
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=only Nodes=ALL Default=YES State=UP
"""


@pytest.fixture
def slurm(tmp_path, start, until, free_port, monkeypatch):
    """A one-node Slurm with its own key, configuration and ports."""
    monkeypatch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin")
    if not all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch"))):
        pytest.skip("Slurm and munge are not installed")
    host, home = socket.gethostname().partition(".")[0], tmp_path / "slurm"
    if os.geteuid() or not socket.gethostbyname(host).startswith("127."):
        pytest.skip("slurmd needs root, and listens where the host name points: not to loopback")
    home.mkdir()
    (home / "key").touch(0o600)
    (home / "key").write_bytes(os.urandom(128))
    ports = (free_port(), free_port())
    (home / "conf").write_text(
        SLURM.format(host=host, home=home, ports=ports, user=getpass.getuser())
    )
    monkeypatch.setenv("SLURM_CONF", str(home / "conf"))
    names = {"key-file": "key", "socket": "munge.socket", "pid-file": "pid", "seed-file": "seed"}
    with (home / "log").open("w") as log:
        start("munged", "-F", "-f", *(f"--{k}={home / v}" for k, v in names.items()), stderr=log)
        until((home / "munge.socket").exists)
        start("slurmctld", "-D", stdout=log, stderr=log)
        start("slurmd", "-D", stdout=log, stderr=log)

    def ask(*command):
        return subprocess.run(command, capture_output=True, text=True).stdout

    until(lambda: "idle" in ask("sinfo"), 60)
    yield ask
    ask("scancel", "--partition=only")
    until(lambda: not ask("squeue", "--noheader"), 60)


@pytest.mark.slow
def test_a_run_through_a_real_slurm(slurm, run_on, spec, run, files, until):
    assert run_on(type="slurm", jobs=2, cores=1, memory="2GB", walltime="00:05:00") == 0
    until(lambda: not slurm("squeue", "--noheader"), 60)
    assert slurm("squeue", "--noheader", "--states=all", "--format=%j") == "dask-worker\n" * 2
    run(spec, "fresh")
    assert files() == files("fresh")


@pytest.mark.slow
def test_groups_backtests_and_searches_through_a_real_slurm(
    slurm, spec, files, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    cluster = {"type": "slurm", "cores": 1, "memory": "2GB", "walltime": "00:05:00"}
    del spec["sweep"], spec["simulate"]
    spec["optimize"] = {
        "parameters": {"after": {"set": "modulation.after", "low": 0, "high": 2}},
        "maximize": "after",
        "subject_to": "last(infected) <= 500",
        "trials": 30,
    }
    (tmp_path / "cluster.yaml").write_text(json.dumps(LOOPBACK | cluster))
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    regions().to_csv("a.csv", index=False)
    counts = "a.csv --column n --mean 5 --sd 2 --by region"
    for name, command in {
        "rt": f"rt {counts}",
        "forecast": f"forecast {counts} --as-of {','.join(DATES)}",
        "small": "optimize spec.yaml",
    }.items():
        assert main(f"{command} --out out --cluster cluster.yaml".split()) == 0
        assert main(f"{command} --out here --workers 0".split()) == 0
        assert files("out", name) == files("here", name)
    assert slurm("squeue", "--noheader", "--states=all", "--format=%j") == "dask-worker\n" * 3


@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, 2])
def test_a_job_that_ends_is_replaced(slurm, tmp_path, monkeypatch, until, cores):
    monkeypatch.chdir(tmp_path)
    options = {"type": "slurm", "cores": cores, "memory": "2GB", "walltime": "00:05:00"}
    (tmp_path / "cluster.yaml").write_text(json.dumps(LOOPBACK | options))
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "2s"}),
        batch_cluster(tmp_path / "cluster.yaml") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.wait_for_workers(cores, timeout=120)
        first = set(client.nthreads())
        time.sleep(1)
        slurm("scancel", "--partition=only")
        until(lambda: len(set(client.nthreads()) - first) == cores, 120)
        assert slurm("squeue", "--noheader", "--states=all", "--format=%j") == "dask-worker\n" * 2
