"""How many threads a fit takes, on a made-up machine. benchmarks/threads.py measures a real one."""

from types import SimpleNamespace

import pytest
import torch
from threadpoolctl import threadpool_info

import multic
from multic.inference.compute import indexing, threads
from multic.inference.compute.threads import on_idle_cores


class Machine:
    """Eight cores, of which we may use the first four. Time passes only in `sleep`."""

    def __init__(self):
        self.others = self.ours = self.now = self.worked = self.idle = 0

    def sleep(self, seconds):
        self.now += seconds
        self.worked += seconds * self.ours
        self.idle += seconds * (4 - self.others - self.ours)

    def cpu_times(self, percpu):
        return [SimpleNamespace(idle=idle) for idle in [self.idle / 4] * 4 + [self.now] * 4]


@pytest.fixture
def machine(monkeypatch):
    machine = Machine()
    clock = {"monotonic": lambda: machine.now, "process_time": lambda: machine.worked}
    monkeypatch.setattr(threads, "time", SimpleNamespace(sleep=machine.sleep, **clock))
    monkeypatch.setattr(threads, "psutil", machine)
    monkeypatch.setattr(threads, "cpu_count", lambda: 4)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1, 2, 3}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS")
    before = torch.get_num_threads()
    torch.set_num_threads(4)
    yield machine
    torch.set_num_threads(before)


def test_the_threads_follow_the_load_and_are_put_back(machine):
    machine.others, shown, taken = 2, [], []
    with on_idle_cores(shown.append) as progress:
        assert torch.get_num_threads() == 2
        assert {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"} <= {1}
        for machine.others in (0, 0.1, 1, 3.5, 0.6, 2):
            machine.ours = min(torch.get_num_threads(), 4 - machine.others)
            machine.sleep(1)
            progress("Fitting")
            taken.append(torch.get_num_threads())
    assert taken == [4, 4, 3, 1, 3, 2]
    assert shown == ["Fitting"] * 6
    assert torch.get_num_threads() == 4


def test_neither_torchs_own_setting_nor_a_quota_is_exceeded(machine, monkeypatch):
    torch.set_num_threads(3)
    with on_idle_cores():
        assert torch.get_num_threads() == 3
    monkeypatch.setattr(threads, "cpu_count", lambda: 2)
    with on_idle_cores():
        assert torch.get_num_threads() == 2


def test_a_number_that_the_user_fixed_stays(machine, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    machine.others = 4
    with on_idle_cores():
        assert torch.get_num_threads() == 4


@pytest.mark.parametrize("work", [multic.infer, multic.assess])
def test_fits_keep_to_the_idle_cores(machine, work):
    def report(_status):
        raise InterruptedError(torch.get_num_threads())

    machine.others = 3
    with pytest.raises(InterruptedError, match="1"):
        work(multic.simulate(n_nodes=30, ce_ratio=4).cascades, progress=report)
    assert torch.get_num_threads() == 4


@pytest.mark.parametrize("rows", [(), (1,), (3,)])
@pytest.mark.parametrize("extra", [0, 1, 3])
def test_taking_in_parts_is_indexing(machine, rows, extra):
    random = torch.Generator().manual_seed(extra)
    values = torch.rand(*rows, 50, generator=random)
    index = torch.randint(50, (indexing.MIN_SHARED + extra,), generator=random)
    assert torch.equal(indexing.take(values, index), values[..., index])


@pytest.mark.parametrize("rows", [(), (1,), (3,)])
@pytest.mark.parametrize("index_by_row", [False, True])
@pytest.mark.parametrize(
    "length", [100, 5 * indexing.SHORTEST_PART, 5 * indexing.SHORTEST_PART + 7]
)
def test_summing_in_parts_is_counting(rows, index_by_row, length):
    random = torch.Generator().manual_seed(length)
    values = torch.rand(*rows, length, generator=random, dtype=torch.float64)
    index = torch.randint(50, values.shape if index_by_row else (length,), generator=random)
    slow = torch.stack([(values * (index == group)).sum(dim=-1) for group in range(50)], dim=-1)
    assert torch.allclose(indexing.sum_by(values, index, 50), slow)


def test_a_long_float32_sum_keeps_its_digits_on_any_number_of_threads(machine):
    values, sums = torch.full((2_000_000,), 0.1), []
    for count in (1, 2, 3):
        torch.set_num_threads(count)
        sums.append(indexing.sum_by(values, torch.arange(len(values)) % 2, 2).tolist())
    assert sums[0] == sums[1] == sums[2] == pytest.approx([100_000] * 2, rel=1e-4)
