"""The sbatch script under real SLURM: one controller and two node daemons on one test host."""

import json
import os
import shutil

import pytest

from tests.own_files import write_own_files
from tests.test_cluster.hosts import host, require, rows, wait_until

pytestmark = pytest.mark.clusters

# The daemons call setgroups when they are root, which a user namespace forbids. As an ordinary
# user they serve that user alone.
AS_USER = ("unshare", "--map-user=daemon", "--map-group=daemon")
PATH = f"{os.environ['PATH']}:/usr/sbin"

CONFIG = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=daemon
SlurmdUser=daemon
AuthInfo=socket=/mnt/munge.socket,cred_expire=5
StateSaveLocation=/mnt/state
SlurmdSpoolDir=/mnt/spool-%n
SlurmctldPidFile=/mnt/controller.pid
SlurmdPidFile=/mnt/%n.pid
SlurmctldLogFile=/mnt/controller.log
SlurmdLogFile=/mnt/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MessageTimeout=60
KillWait=120
NodeName=n1 NodeHostname=localhost NodeAddr=127.0.0.1 Port=7001 CPUs=4
NodeName=n2 NodeHostname=localhost NodeAddr=127.0.0.1 Port=7002 CPUs=4
PartitionName=main Nodes=ALL Default=YES State=UP
"""
SEARCH = """\
grid: {data: log.csv, horizon: 10, n_layers: 2, method: "counting.py:counting", seed: 0..5}
search: {trials: 10, metric: hits_at_10, space: {option.window: {min: 1, max: 30}}}
"""
DAEMONS = """
mkdir /mnt/state && mungekey --create --keyfile=/mnt/key &&
munged --force --key-file=/mnt/key --socket=/mnt/munge.socket --pid-file=/mnt/munge.pid \
  --log-file=/mnt/munge.log --seed-file=/mnt/munge.seed &&
slurmctld && slurmd -N n1 && slurmd -N n2
"""


@pytest.fixture
def site(tmp_path):
    programs = ("slurmctld", "slurmd", "munged", "sbatch")
    require(all(shutil.which(name, path=PATH) for name in programs), "SLURM and munge")
    with host("localhost", tmp_path / "site") as machine:
        (machine.home / "slurm.conf").write_text(CONFIG)
        machine.environment |= {"PATH": PATH, "SLURM_CONF": str(machine.home / "slurm.conf")}
        # SLURM resolves no IPv4 address on a machine whose only one is 127.0.0.1.
        machine.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
        machine.run(*AS_USER, "bash", "-c", DAEMONS)
        yield machine


def test_a_search_on_two_nodes_stops_cleanly_when_requeued_and_then_finishes(site):
    def slurm(*command):
        return site.run(*AS_USER, *command).strip()

    def state():
        return slurm("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={job}")

    study = write_own_files(site.home / "study")
    (study / "search.yaml").write_text(SEARCH)
    request = ["--nodes=2", "--cpus=1", "--time=60", "--workspace", "my runs", "--out=job.sh"]
    site.multic("cluster", "slurm", "study/search.yaml", "--name=tiny", *request)
    shutil.rmtree(study)
    job = slurm("sbatch", "--parsable", "job.sh")
    folder, log = site.home / "my runs" / "tiny", site.home / f"multic-tiny-{job}.log"
    journal = folder / "journal.jsonl"

    wait_until(
        lambda: (journal.exists() and '"done"' in journal.read_text()) or state() == "FAILED"
    )
    assert state() == "RUNNING", log.read_text()
    slurm("scontrol", "requeue", job)  # as in pre-emption, every process gets SIGTERM
    wait_until(lambda: state() in ("COMPLETED", "FAILED"))

    text = log.read_text()
    assert state() == "COMPLETED", text
    assert text.count("Stopped: ") == 1, text
    assert "Traceback" not in text, text
    # The nodes have 4 CPUs each, of which the job was given 1.
    assert text.count("2 at once on 2 nodes") == 2, text
    assert [row["status"] for row in rows(folder)] == ["done"] * 60
    lines = [json.loads(line) for line in journal.read_text().splitlines()]
    points = [line["point"] for line in lines if "point" in line]
    assert len(points) == len(set(points)) == 60
    windows = [line["values"]["option.window"] for line in lines if "values" in line]
    assert len(windows) == len(set(windows)) == 10
    assert "The best of 10 settings has hits_at_10" in text
    daemons = {"munged", "slurmctld", "slurmscriptd", "slurmd"}
    wait_until(lambda: site.processes() <= daemons, 60)
    assert not list(site.tmp.glob("multic-ray-*"))
    assert not (site.home / ".ray").exists()
