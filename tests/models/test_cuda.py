"""What can be tested of CUDA without a GPU: torch is made to report one, which notes every use."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch

import mlg
from mlg.execution import devices

FAKE_GPU = """
import torch
started, gpu = [], torch.Generator()
gpu.manual_seed(123)
Generator = torch.Generator
class AnyDevice(Generator):
    def __new__(cls, device="cpu"):
        return Generator()
def using(result):
    return lambda *given, **named: started.append(True) or result(*given)
import lightning, mlg, mlg.models
torch.Generator = AnyDevice
torch.cuda.is_available, torch.cuda.device_count = lambda: True, lambda: 1
torch.cuda.default_generators = (gpu,)
torch.cuda.init = torch.cuda._lazy_init = using(lambda: None)
torch.cuda.get_rng_state = torch.cuda.random.get_rng_state = using(lambda *_: gpu.get_state())
torch.cuda.set_rng_state = torch.cuda.random.set_rng_state = using(lambda x, *_: gpu.set_state(x))
qam, link = mlg.Constellation.qam(4), mlg.NakagamiChannel(10, 5, 2)
def coded():
    mlg.simulate_coded(mlg.MLDetector(qam, link), link, max_blocks=1)
"""


def run_with_a_fake_gpu(code):
    subprocess.run([sys.executable, "-c", FAKE_GPU + code], check=True)


@pytest.mark.slow
def test_the_command_never_starts_cuda_for_work_on_the_cpu():
    pytest.importorskip("sionna")
    run_with_a_fake_gpu("""
with mlg.workers.forking():
    coded()
    mlg.models.train(mlg.models.GMMDetector(qam, link), steps=2)
    mlg.models.design_autoencoder(2, link, effort=1e-3)
assert not started and gpu.initial_seed() == 123 and torch.cuda.is_available()
""")


@pytest.mark.slow
def test_a_users_program_keeps_its_cuda_seed_and_sionna_its_gpu():
    pytest.importorskip("sionna")
    run_with_a_fake_gpu("""
coded()
import sionna.phy
assert started and gpu.initial_seed() == 123 and sionna.phy.config.device == "cuda:0"
""")


def test_training_seeds_the_device_that_it_runs_on(monkeypatch):
    gpus = torch.Generator(), torch.Generator()
    monkeypatch.setattr(torch.cuda, "default_generators", gpus)

    def seed_second_gpu(_, seed):
        devices.seed_device(SimpleNamespace(type="cuda", index=1), seed)

    monkeypatch.setattr("mlg.models.training.one_cycle.seed_device", seed_second_gpu)
    untouched, found = gpus[0].initial_seed(), []
    for seed in (1, 2, 1):
        model = mlg.models.GMMDetector(mlg.Constellation.qam(4), mlg.AWGNChannel(10))
        mlg.models.train(model, steps=1, seed=seed)
        found.append(gpus[1].initial_seed())
    assert found[0] == found[2] != found[1]
    assert gpus[0].initial_seed() == untouched
