import os
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.test_cluster.hosts import clean_environment


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """An empty home and no Ray or SLURM variables: no test meets the user's token or nodes."""
    folder = tmp_path / "home"
    folder.mkdir()
    clean = clean_environment(folder)
    for name in set(os.environ) - set(clean):
        monkeypatch.delenv(name)
    for name, value in clean.items():
        monkeypatch.setenv(name, value)
    return folder


@pytest.fixture
def short_tmp(monkeypatch):
    """Ray's temporary root, short enough to be used as it is."""
    with TemporaryDirectory(dir="/tmp", prefix="t") as folder:
        monkeypatch.setenv("RAY_TMPDIR", folder)
        yield Path(folder)
