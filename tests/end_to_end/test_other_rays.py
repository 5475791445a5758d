"""Someone else's cluster: a head from `ray start`, with another Ray and no token.

Each folder in .venv/rays, or in $OTHER_RAYS, holds one from `pip install --no-deps --target`.
"""

import os
import re
import sys
from pathlib import Path

import pytest

from cluster.support import NEWEST_RAY, OLDEST_RAY, release
from tests.own_files import write_own_files
from tests.test_cluster.hosts import host, require, rows

pytestmark = pytest.mark.clusters

RAYS = sorted(Path(os.environ.get("OTHER_RAYS") or Path(sys.prefix, "rays")).glob("*"))
BIN = Path(sys.executable).parent
# With this file in its home, a head asks no cloud metadata host where it is.
NO_PROBES = "ray_bootstrap_config.yaml"


@pytest.mark.parametrize("ray", RAYS or [None], ids=lambda ray: ray and ray.name)
def test_a_submitted_sweep_finishes_or_is_plainly_refused(ray, tmp_path):
    require(ray, "another Ray, which `.ci/run test-clusters` installs")
    with host("theirs", tmp_path / "theirs") as head:
        (head.home / NO_PROBES).write_text("{}")
        write_own_files(head.home)
        head.environment["PATH"] = f"{BIN}:{head.environment['PATH']}"
        start = ["start", "--head", "--node-ip-address=127.0.0.1", "--num-cpus=1"]
        start += ["--object-store-memory=200000000", "--disable-usage-stats"]
        theirs = {"PYTHONPATH": ray, "RAY_AUTH_MODE": "disabled", "RAY_USAGE_STATS_REPORT_URL": ""}
        if release(ray.name) < (2, 61):  # no token is its default, and so the job has no setting
            del theirs["RAY_AUTH_MODE"]
        head.run("sh", "-c", 'ray "$@" >start.log 2>&1', "ray", *start, env=theirs)

        submit = ["sweep", "submit", "own.yaml", "--address=127.0.0.1:8265"]
        submit.append("--set=method=counting.py:counting")
        if not OLDEST_RAY <= release(ray.name) <= NEWEST_RAY:
            output = head.multic(*submit, status=2)
            refusal = output[output.index("Error") :]
            assert re.fullmatch(rf"Error: .* has Ray {ray.name}, and multic needs .*\n", refusal)
            assert not (head.home / "runs").exists()
            return
        output = head.multic(*submit)
        assert "succeeded" in head.run("sh", "-c", re.search(r"Follow: +(.*)", output)[1])
        folder = head.home / "runs" / "own"
        assert [row["status"] for row in rows(folder)] == ["done"] * 2
        assert f'"version.ray":"{ray.name}"' in (folder / "journal.jsonl").read_text()
