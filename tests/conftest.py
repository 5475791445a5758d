import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The tests run side by side, on small data, where more threads only get in each other's way.
os.environ["OMP_NUM_THREADS"] = "1"
# No test may download the real examples. tests/example_files.py serves made-up ones.
os.environ["MULTIC_EXAMPLES_URL"] = "nowhere"

# A shell makes a background job ignore SIGINT, and every program that the tests start would too.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "pthread_sigmask"):
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT, signal.SIGTERM})

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")

# These folders and files get the marker `slow`, so `make check` leaves them out. `make test`
# starts them first and in this order, roughly the longest first, so that no core idles at the end.
SLOW = [
    "end_to_end",
    "test_docs/test_examples.py",
    "test_multic/test_assessment.py",
    "test_multic/inference/test_mixture.py",
    "test_multic/inference/test_remote.py",
    "test_multic/inference/test_devices.py",
    "test_multic/inference/test_trees.py",
    "test_multic/inference/test_trust.py",
    "test_multic/inference/test_known_network.py",
    "test_multic/test_reported_doubts.py",
    "test_multic/test_names.py",
    "test_multic/test_report.py",
    "test_released/test_stored.py",
    "test_sweeps/test_shadowing.py",
    "test_sweeps/test_own_files.py",
    "test_sweeps/test_report.py",
    "test_sweeps/test_planned_sweeps.py",
    "test_sweeps/test_plans.py",
    "test_sweeps/test_sync.py",
    "test_sweeps/test_outdated.py",
    "test_sweeps/test_doctor.py",
    "test_cluster/test_embedded.py",
    "test_install.py",
    "test_read_only.py",
]
# Fixtures of tests/end_to_end that take long to set up, and that several files use. The
# tests that use them are the longest group of all.
SHARED_FIXTURES = {"unbroken", "server", "postgres"}

QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests and put them first. Group the tests that must share a process."""
    ranks = {}
    for item in items:
        path = Path(os.path.relpath(item.path, Path(__file__).parent))
        rank = next((n for n, slow in enumerate(SLOW) if path.is_relative_to(slow)), len(SLOW))
        if rank < len(SLOW):
            item.add_marker(pytest.mark.slow)
        shares = path.is_relative_to("end_to_end") and SHARED_FIXTURES & set(item.fixturenames)
        item.add_marker(pytest.mark.xdist_group("shared" if shares else ".".join(path.parts)))
        ranks[item] = -1 if shares else rank
    items.sort(key=ranks.get)


@pytest.fixture
def page():
    """A page in headless Chromium. Without a browser the test skips, but fails in CI."""
    from playwright.sync_api import sync_playwright

    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    executable = next(filter(None, found), None)
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=QUIET_BROWSER)
        yield browser.new_page(viewport={"width": 1600, "height": 1000})
        browser.close()
