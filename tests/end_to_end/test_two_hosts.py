"""A head and a worker on two test hosts, with no folder in common. The last test ends both."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

import multic
from tests.own_files import write_own_files
from tests.test_cluster.hosts import MULTIC, TINY, host, link, rows, wait_until

pytestmark = pytest.mark.clusters

HEAD, WORKER = "10.77.0.1", "10.77.0.2"
ADDRESS, JOBS = f"{HEAD}:6379", f"http://{HEAD}:8265"
SCIENCE = Path(multic.__file__).parent
# The worker declares two GPUs, which torch cannot use unless this machine has real ones.
REAL_GPUS = bool(shutil.which("nvidia-smi"))
LIMIT = """\
grid: {data: log.csv, horizon: 10, n_layers: 2, method: "counting.py:counting", data_seed: [0, 1]}
limit: {axis: option.window, min: 1, max: 4, metric: hits_at_10, target: 0.2}
"""
# These trials take milliseconds, so one node could finish all while the other's worker starts.
# The method therefore waits until it has been called on both. The hosts have no folder in common,
# so they meet at a Ray actor, whose name is known within one sweep alone.
BARRIER = """

quick = counting


def counting(cascades, layers, seed, device, window=3):
    import socket
    import threading

    import ray

    @ray.remote(num_cpus=0, max_concurrency=2)
    class Barrier:
        def __init__(self):
            self.hosts, self.complete = set(), threading.Event()

        def wait(self, host):
            self.hosts.add(host)
            if len(self.hosts) == 2:
                self.complete.set()
            return self.complete.wait(300)

    barrier = Barrier.options(name="barrier", get_if_exists=True, lifetime="detached").remote()
    assert ray.get(barrier.wait.remote(socket.gethostname())), "the other host ran no trial"
    return quick(cascades, layers, seed, device, window)
"""
# Three fits in small blocks: a local one, one on both hosts, and one whose second host is killed.
ONE_FIT = """
import json, pathlib, time
import cluster, multic, sweeps
from multic.inference.mixture.config import Config

Config.__init__.__kwdefaults__["block_events"] = 300
cascades = multic.simulate(n_nodes=30, ce_ratio=4).cascades


def wait_for_the_kill(line):
    if line.startswith("4/5") and not pathlib.Path("killed").exists():
        print("midway", flush=True)
        while not pathlib.Path("killed").exists():
            time.sleep(0.05)


def fit(**arguments):
    result = multic.infer(cascades, layers=2, device="cpu", options={"max_iter": 2}, **arguments)
    return [result.network.rates.tolist(), result.memberships.tolist()]


with sweeps.workers("auto", use_gpus=False) as workers:
    fits = [fit(), fit(workers=workers)]
    blocks = [dict(workers.blocks_by_host)]
    fits.append(fit(workers=workers, progress=wait_for_the_kill))
print(json.dumps([fits, [*blocks, workers.blocks_by_host], cluster.OWNER]))
"""


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    root = tmp_path_factory.mktemp("hosts")
    with host("head", root / "head") as head, host("worker", root / "worker") as worker:
        link(head, HEAD, worker, WORKER)
        for machine, other in ((head, worker), (worker, head)):
            machine.run("mount", "-t", "tmpfs", "none", other.home)
            (machine.home / "tiny.yaml").write_text(TINY)
            write_own_files(machine.home / "study")
            with (machine.home / "study" / "counting.py").open("a") as method:
                method.write(BARRIER)
        # The worker's own multic is out of date, so its trials succeed only on shipped code.
        stale = shutil.copytree(SCIENCE, worker.home / "stale")
        (stale / "data" / "fit.py").write_text("raise RuntimeError('not the shipped code')\n")
        worker.run("mount", "--bind", stale, SCIENCE)

        head.multic("cluster", "up", "--host", HEAD, "--jobs-host", HEAD, "--cpus=1")
        (worker.home / ".ray").mkdir()
        shutil.copy(head.home / ".ray" / "auth_token", worker.home / ".ray")
        old = worker.home / "site" / "networkx-0.1.dist-info"
        old.mkdir(parents=True)
        (old / "METADATA").write_text("Name: networkx\nVersion: 0.1\n")
        path = os.pathsep.join([str(old.parent), str(SCIENCE.parent)])
        join = ["cluster", "up", "--address", ADDRESS, "--cpus=1", "--gpus=2"]
        worker.multic(*join, env={"PYTHONPATH": path})
        yield head, worker


def test_status_lists_both_nodes(machines):
    head, worker = machines
    status = json.loads(worker.multic("cluster", "status", "--json"))
    found = [(n["hostname"], n["ip"], n["head"], n["cpus"], n["gpus"]) for n in status["nodes"]]
    assert found == [("head", HEAD, True, 1, 0), ("worker", WORKER, False, 1, 2)]
    assert re.search(r"Total +2 +2", head.multic("cluster", "status"))
    assert (head.home / ".ray" / "auth_token").stat().st_mode & 0o077 == 0


@pytest.fixture(scope="module")
def own_sweep(machines):
    """The output of the user's own sweep, which has run on the CPUs of both nodes."""
    head, _ = machines
    run = ["sweep", "run", head.home / "study" / "own.yaml", "--workspace", head.home / "runs"]
    run += ["--set=resources.gpus=0"] * REAL_GPUS
    # From the checkout, whose path holds the stale code on the worker.
    return head.multic(*run, "--address", ADDRESS, cwd=SCIENCE.parent)


def test_a_users_method_and_mixture_run_on_their_data_on_both_nodes(machines, own_sweep):
    head, _ = machines
    assert "2 at once on 2 nodes" in own_sweep
    assert f"version mismatch on worker ({WORKER}): networkx 0.1" in own_sweep
    trials = rows(head.home / "runs" / "own")
    assert [row["status"] for row in trials] == ["done"] * 4
    assert {row["host"] for row in trials} == {"head", "worker"}
    assert all(float(row["hits_at_10"]) > 0.5 for row in trials)
    report = (head.home / "runs" / "own" / "report.html").read_text()
    assert report.count(">mixture<") == report.count(">counting.py:counting<") == 2


def test_a_submitted_limit_outlives_its_client_and_runs_on_both_nodes(machines):
    head, worker = machines
    # The client is on the other host, and sees the true code again.
    client = ["unshare", "--mount", "sh", "-c", 'umount "$0" && exec "$@"', SCIENCE, MULTIC]
    (worker.home / "study" / "limit.yaml").write_text(LIMIT)
    submit = ["sweep", "submit", "study/limit.yaml", "--address", JOBS, "--set=resources.gpus=0"]
    output = worker.run(*client, *submit, "--name=sent", "--workspace", "it's here")
    folder = head.home / "it's here" / "sent"
    assert f"Results: {folder} on head" in output
    assert "is running" in output

    program, *follow = re.search(r"Follow: +(.*)", output)[1].split()
    log = worker.run(Path(sys.executable).with_name(program), *follow)
    assert "succeeded" in log
    trials = rows(folder)
    assert [row["status"] for row in trials] == ["done"] * 8
    assert {row["host"] for row in trials} == {"head", "worker"}
    assert "hits_at_10 always meets 0.2 for option.window from 1 to 4" in log
    # The job's own folder is gone by the time that someone resumes on the head.
    assert {path.name for path in folder.glob("inputs/*/*.py")} == {"counting.py"}
    assert f" {folder.name}/inputs/" in head.multic(
        "sweep", "status", "sent", "--workspace=.", cwd=folder.parent
    )


def holders(machine):
    """The processes that hold the blocks of a fit."""
    return [pid for pid, name in machine.pids().items() if name.startswith("ray::_Actor")]


def test_one_fit_on_both_hosts_is_the_local_one_even_if_a_worker_is_killed(machines):
    head, worker = machines
    folder = head.home / "one fit"
    folder.mkdir()
    (folder / "cluster.py").write_text("OWNER = 'user'\n")
    script = head.start(sys.executable, "-c", ONE_FIT, cwd=folder)
    assert script.stdout.readline() == "midway\n", script.stderr.read()
    worker.run("kill", "-KILL", *holders(worker))
    (folder / "killed").touch()
    output, errors = script.communicate(timeout=240)
    (local, on_both, after_the_loss), blocks, owner = json.loads(output)
    assert local == on_both == after_the_loss
    assert blocks == [{"head": 4, "worker": 4}, {"head": 8}]
    assert errors.count("the worker on worker was lost") == 1
    assert owner == "user"


def test_ctrl_c_ends_a_fit_on_both_hosts(machines):
    head, _ = machines
    run = ["infer", "study/log.csv", "--out=stopped", "--address=auto", "--device=cpu"]
    # A shell's background job ignores the signal, and so would the command that it starts.
    interruptible = ["env", "--default-signal=INT", "sh", "-c", 'echo $$; exec "$@"', "sh"]
    command = head.start(*interruptible, MULTIC, *run)
    pid = command.stdout.readline().strip()
    assert command.stdout.readline().startswith("Read "), command.stderr.read()
    assert all(map(holders, machines))
    head.run("kill", "-INT", pid)
    assert "Traceback" not in command.communicate(timeout=240)[1]
    assert command.returncode == 130
    assert not (head.home / "stopped").exists()
    wait_until(lambda: not any(map(holders, machines)))


def test_a_node_that_lacks_a_library_is_named_with_it_before_the_first_trial(machines):
    head, worker = machines
    absent = worker.home / "site" / "isal.py"
    absent.write_text("raise ModuleNotFoundError(\"No module named 'isal'\", name='isal')\n")
    run = ["sweep", "run", "tiny.yaml", "--name=lacking", "--address=auto"]
    try:
        output = head.multic(*run, "--set=resources.gpus=0", status=2)
    finally:
        absent.unlink()
    assert re.search(rf"Error: The node worker \({WORKER}\) .*No module named 'isal'", output)
    assert "memory" not in output
    assert not (head.home / "runs" / "lacking" / "journal.jsonl").exists()


@pytest.mark.skipif(REAL_GPUS, reason="the worker's GPUs may be real")
def test_a_gpu_that_torch_cannot_use_is_found_before_the_first_trial(machines, own_sweep):
    head, _ = machines
    run = ["sweep", "run", "tiny.yaml", "--name=gpu", "--set=gamma=1", "--address=auto"]
    refusal = head.multic(*run, "--set=resources.gpus=0.5", status=2)
    assert re.search(r"Error: On worker, torch .* Or set resources.gpus to 0", refusal)
    assert not (head.home / "runs" / "gpu" / "journal.jsonl").exists()

    assert own_sweep.count("Warning: going on with the CPUs on worker, as torch") == 1
    assert "Trials run on CPUs, with 1 CPU each: 2 at once on 2 nodes" in own_sweep
    assert {row["device"] for row in rows(head.home / "runs" / "own")} == {"cpu"}


def test_a_request_that_no_node_meets_fails_the_submission(machines):
    head, _ = machines
    submit = ["sweep", "submit", "tiny.yaml", "--name=big", "--set=resources.cpus=2"]
    assert "no node has that" in head.multic(*submit, "--address", JOBS, status=2)


@pytest.mark.parametrize(
    "command",
    [
        ("sweep", "run", "tiny.yaml", "--name=refused", "--address", ADDRESS),
        ("sweep", "submit", "tiny.yaml", "--address", JOBS),
        ("cluster", "up", "--address", ADDRESS),
    ],
    ids=["run", "submit", "up"],
)
def test_a_client_without_the_token_is_refused_and_told_what_to_do(machines, command):
    _, worker = machines
    missing = worker.multic(*command, env={"RAY_AUTH_TOKEN_PATH": "/mnt/none"}, status=2)
    assert "has none. Copy ~/.ray/auth_token from the head to /mnt/none" in missing
    wrong = worker.multic(*command, env={"RAY_AUTH_TOKEN": "last-week's"}, status=2)
    assert "refused the token in RAY_AUTH_TOKEN" in wrong
    assert "last-week's" not in wrong
    assert "gcs_client" not in wrong


def test_the_head_itself_refuses_a_client_that_sends_no_token(machines):
    _, worker = machines
    off = {"env": {"RAY_AUTH_MODE": "disabled"}, "status": 2}
    assert "needs a token" in worker.multic("cluster", "status", **off)
    assert "needs a token" in worker.multic(
        "sweep", "submit", "tiny.yaml", "--address", JOBS, **off
    )


def test_another_version_of_ray_is_reported(machines):
    _, worker = machines
    older = "import ray; ray.__version__ = '2.0.0'; from sweeps.main import main; main()"
    run = ["sweep", "run", "tiny.yaml", "--name=older", "--address", ADDRESS]
    output = worker.run(sys.executable, "-c", older, *run, status=2)
    assert re.search(r"Version mismatch: .* runs Ray 2\.\d+.* has Ray 2\.0\.0", output)


def test_each_port_given_for_the_other_is_explained(machines):
    head, _ = machines
    assert "not a Ray head" in head.multic("cluster", "status", "--address", JOBS[7:], status=2)
    submit = ["sweep", "submit", "tiny.yaml", "--address", ADDRESS]
    assert "8265 by default" in head.multic(*submit, status=2)


def test_a_node_whose_ray_dies_leaves_nothing_behind(machines):
    _, worker = machines
    before = set(worker.pids())
    node = worker.start(MULTIC, "cluster", "up", "--block", "--address", ADDRESS, "--cpus=0")
    assert "has joined" in node.stdout.readline()
    [raylet] = [
        pid for pid, name in worker.pids().items() if name == "raylet" and pid not in before
    ]
    worker.run("kill", "-KILL", raylet)
    assert "because Ray's raylet ended" in node.communicate(timeout=240)[1]
    assert node.returncode == 2
    assert not [name for pid, name in worker.pids().items() if pid not in before and "ray" in name]


def test_down_leaves_nothing_behind(machines):
    head, worker = machines
    assert "Stopped a worker" in worker.multic("cluster", "down")
    assert worker.processes() == set()
    wait_until(lambda: len(json.loads(head.multic("cluster", "status", "--json"))["nodes"]) == 1)
    outside = ["sweep", "run", "tiny.yaml", "--name=outside", "--address", ADDRESS]
    assert "not a node of the cluster" in worker.multic(*outside, status=2)

    assert "Stopped the head" in head.multic("cluster", "down")
    assert head.processes() == set()
    for machine in machines:
        assert {path.name for path in machine.tmp.iterdir()} <= {"multic-cache-0"}
        assert not [path for path in (machine.home / ".local").rglob("*") if path.is_file()]
