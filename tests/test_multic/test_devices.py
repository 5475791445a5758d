"""The CUDA path: as far as a CPU can check it, and for real where there is a GPU."""

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

from multic.inference import METHODS, infer
from multic.metrics import score
from multic.simulation import simulate


class AsIfOnAGpu(TorchFunctionMode):
    """Refuses what works only because CPU tensors and NumPy arrays share their memory."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        if func is torch.Tensor.cpu:
            copy = args[0].clone()
            copy.on_host = True
            return copy
        if func in (torch.Tensor.numpy, torch.Tensor.__array__):
            assert hasattr(args[0], "on_host"), "a tensor went to NumPy without .cpu()"
        elif func is not torch.as_tensor:
            assert not any(isinstance(arg, np.ndarray) for arg in args), f"an array went to {func}"
        result = func(*args, **(kwargs or {}))
        assert not getattr(result, "is_meta", False), f"{func} was not told the device"
        return result


@pytest.fixture(scope="module")
def data():
    return simulate(n_nodes=60, gamma=1, ce_ratio=6)


@pytest.mark.parametrize(
    "mistake",
    [lambda x: torch.zeros(2), lambda x: x.numpy(), np.asarray, lambda x: x * np.ones(2)],
)
def test_the_check_catches_mistakes(mistake):
    tensor = torch.ones(2)
    with torch.device("meta"), AsIfOnAGpu(), pytest.raises(AssertionError):
        mistake(tensor)


@pytest.mark.parametrize("method", METHODS)
def test_no_tensor_is_left_on_the_wrong_device(data, method):
    # A tensor made without a device lands on "meta" here, as it would land on the CPU beside a GPU.
    with torch.device("meta"), AsIfOnAGpu():
        fit = infer(data.cascades, method=method, layers=2, device="cpu")
        if fit.model:
            assert np.isfinite(fit.model.predict(data.cascades, "cpu").log_likelihood).all()
    assert np.isfinite(fit.memberships).all()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("method", METHODS)
def test_a_gpu_gives_the_cpus_result(data, method):
    cpu, gpu = (infer(data.cascades, method=method, layers=2, device=d) for d in ("cpu", "cuda"))
    assert gpu.curve[-1] == pytest.approx(cpu.curve[-1], rel=0.01)
    expected = score(cpu, data.network)["edge_auc"]
    assert score(gpu, data.network)["edge_auc"] == pytest.approx(expected, abs=0.005)
