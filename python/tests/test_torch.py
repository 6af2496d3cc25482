import subprocess
import sys
import warnings

import pytest
import torch
from torch.autograd import forward_ad, functional

import faberwave
from faberwave.torch import propagate

SMALL = {
    "model": {"spacing": 10},
    "wavelet": {"peak_frequency": 15},
    "sources": [[30, 20]],
    "receivers": [[10, 10], [55, 35]],
    "time": {"duration": 0.18, "sample_interval": 0.012},
    "solver": {"tolerance": 1e-9, "backend": "cpu"},
}


def model():
    return 1.8 + 0.4 * torch.rand(8, 7, dtype=torch.float64, generator=torch.Generator().manual_seed(1))


def test_gradcheck_of_every_node_between_hard_walls():
    def traces(km_per_s):
        return propagate(1000 * km_per_s, boundary={"pml_cells": 0, "top": "rigid"}, **SMALL)

    assert torch.autograd.gradcheck(traces, model().requires_grad_(), atol=1e-7, rtol=1e-5)


def test_gradcheck_inside_a_pml():
    def traces(inside):
        whole = model()
        whole[1:-1, :-1] = inside
        return propagate(1000 * whole, boundary={"pml_cells": 10, "pml_damping": 300}, **SMALL)

    assert torch.autograd.gradcheck(traces, model()[1:-1, :-1].clone().requires_grad_(), atol=1e-7, rtol=1e-5)


def test_an_optimiser_lowers_another_loss(velocity, job):
    true = torch.tensor(velocity, dtype=torch.float32)
    observed, guess = propagate(true, **job), (true + 40).requires_grad_()
    optimiser, losses = torch.optim.Adam([guess], lr=4), []
    for _ in range(12):
        optimiser.zero_grad()
        loss = (propagate(guess, **job) - observed).abs().sum()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < 0.5 * losses[0]


def test_a_resampled_model_is_refused(velocity, job):
    with pytest.raises(ValueError, match="resamples"):
        propagate(torch.tensor(velocity), grid={"spacing": 5}, **job)


def test_gradcheck_in_a_volume():
    job = SMALL | {"sources": [[30, 15, 20]], "receivers": [[10, 30, 10]], "boundary": {"pml_cells": 0, "top": "rigid"}}

    def traces(km_per_s):
        return propagate(1000 * km_per_s[:, None] * torch.linspace(1, 1.1, 6)[:, None], **job)

    assert torch.autograd.gradcheck(traces, model().requires_grad_(), atol=1e-8, rtol=1e-5, fast_mode=True)


def test_gradcheck_of_every_property_the_wavelet_and_the_moment():
    usual = {"density": 1100, "vs": 550, "q": 20, "qs": 15, "epsilon": 0.1, "delta": 0.03}
    times = torch.arange(120, dtype=torch.float64) * 0.002
    job = SMALL | {
        "receivers": {"positions": [[10, 10], [55, 35]], "components": ["vx", "vz"]},
        "time": {"duration": 0.24, "sample_interval": 0.012},
        "boundary": {"pml_cells": 0},
    }

    def traces(km_per_s, shares, pulse, moment):
        a = (torch.pi * 15 * pulse[0] * (times - 0.12 * pulse[1])) ** 2
        rock = {name: value * share for (name, value), share in zip(usual.items(), shares, strict=True)}
        tables = {
            "model": {"spacing": 10, "q_frequency": 15, **rock},
            "wavelet": {"samples": pulse[2] * (1 - 2 * a) * torch.exp(-a), "sample_interval": 0.002},
            "sources": {"positions": [[33, 20]], "kind": "moment", "moment": 1e10 * moment},
        }
        return propagate(1000 * km_per_s, **job | tables)

    inputs = [model(), model().flip(0).repeat(6, 1, 1), *torch.tensor([[1, 1, 1], [1, -0.5, 0.7]], dtype=torch.float64)]
    inputs = [tensor.clone().requires_grad_() for tensor in inputs]
    assert torch.autograd.gradcheck(traces, inputs, atol=1e-9, rtol=1e-3, fast_mode=True)


@pytest.mark.parametrize("varied", [(True, True, True), (False, False, True)])
def test_gradcheck_of_sh_waves(varied):
    times = torch.arange(120, dtype=torch.float64) * 0.002
    job = SMALL | {"sources": {"positions": [[33, 20]], "kind": "force-y"}, "boundary": {"pml_cells": 0}}

    def traces(km_per_s, gamma, strength):
        a = (torch.pi * 15 * (times - 0.1)) ** 2
        tables = {
            "model": {"spacing": 10, "vs": 550 * km_per_s, "gamma": 0.05 * gamma},
            "wavelet": {"samples": 1e9 * strength * (1 - 2 * a) * torch.exp(-a), "sample_interval": 0.002},
        }
        return propagate(1000 * model(), **job | tables)

    inputs = [model(), model().flip(0), torch.ones((), dtype=torch.float64)]
    assert traces(*inputs).abs().max() > 0.01
    inputs = [tensor.requires_grad_(is_varied) for tensor, is_varied in zip(inputs, varied, strict=True)]
    assert torch.autograd.gradcheck(traces, inputs, atol=1e-9, rtol=1e-3, fast_mode=True)


def test_the_forward_field_is_run_once_and_a_second_pass_agrees(velocity, job):
    guess = torch.tensor(velocity, requires_grad=True)
    traces = propagate(guess, **job)
    simulation, traces.grad_fn.simulation = traces.grad_fn.simulation, None
    (first,) = torch.autograd.grad(traces.square().sum(), guess, retain_graph=True)
    traces.grad_fn.simulation = simulation
    (second,) = torch.autograd.grad(traces.square().sum(), guess)
    assert first.norm() > 0 and (first - second).norm() < 1e-6 * first.norm()


def test_gradcheck_on_the_nodes_of_a_resampled_model():
    job = SMALL | {"grid": {"spacing": 10, "resample": "band-limited"}, "imaging": {"file_nodes": True}}
    job |= {"model": {"spacing": 5}, "boundary": {"pml_cells": 0, "top": "rigid"}}
    km_per_s = 1.8 + 0.4 * torch.rand(15, 13, dtype=torch.float64, generator=torch.Generator().manual_seed(2))
    assert torch.autograd.gradcheck(
        lambda item: propagate(1000 * item, **job), km_per_s.requires_grad_(), atol=1e-9, rtol=1e-4, fast_mode=True
    )


def test_the_example_of_a_network(example):
    assert example("network")(spacing=25, shots=4, iterations=60) < 0.7


WALLS = SMALL | {"boundary": {"pml_cells": 0, "top": "rigid"}}


def between_walls(km_per_s):
    return propagate(1000 * km_per_s, **WALLS)


def dual_jvp(function, at, change):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(at, change)))


@pytest.mark.parametrize("jvp", [functional.jvp, dual_jvp, lambda item, at, by: torch.func.jvp(item, (at,), (by,))])
def test_forward_mode_matches_central_differences(jvp):
    change = model().flip(0) - 2
    expected = (between_walls(model() + 1e-5 * change) - between_walls(model() - 1e-5 * change)) / 2e-5
    assert (jvp(between_walls, model(), change)[1] - expected).norm() < 1e-5 * expected.norm()


def test_forward_mode_by_two_parameters():
    def traces(km_per_s, shear):
        return propagate(
            1000 * km_per_s, boundary={"pml_cells": 0}, **SMALL | {"model": {"spacing": 10, "vs": 500 * shear}}
        )

    inputs = [model().requires_grad_(), model().flip(1).requires_grad_()]
    assert torch.autograd.gradcheck(traces, inputs, atol=1e-8, rtol=1e-4, fast_mode=True, check_forward_ad=True)


@pytest.mark.parametrize("product", [functional.hvp, functional.vhp])
def test_second_derivatives_raise(product):
    with pytest.raises(NotImplementedError, match="second derivatives"):
        product(lambda item: between_walls(item).square().sum(), model(), model())


def test_forward_mode_by_the_wavelet_raises():
    def traces(samples):
        return propagate(1000 * model(), **WALLS | {"wavelet": {"samples": samples, "sample_interval": 0.002}})

    a = (torch.pi * 15 * (torch.arange(100, dtype=torch.float64) * 0.002 - 0.1)) ** 2
    with pytest.raises(NotImplementedError, match="wavelet"):
        functional.jvp(traces, (1 - 2 * a) * torch.exp(-a), torch.exp(-a))


def test_an_integer_velocity_raises():
    with pytest.raises(ValueError, match=r"int64.*velocity\.float"):
        propagate((1000 * model()).long(), **WALLS)


@pytest.mark.parametrize(
    ("key", "tables"),
    [
        ("sources", lambda one: {"sources": one * torch.tensor([[30.0, 20.0]])}),
        ("wavelet.peak_frequency", lambda one: {"wavelet": {"peak_frequency": 15 * one}}),
        ("receivers.positions", lambda one: {"receivers": {"positions": [[10 * one, 10]]}}),
    ],
)
def test_a_tensor_that_cannot_be_differentiated_raises(key, tables):
    with pytest.raises(ValueError, match=f"{key}.* cannot be differentiated"):
        propagate(1000 * model(), **WALLS | tables(torch.ones((), requires_grad=True)))


def test_weights_that_follow_the_model_are_warned_of_until_they_are_held(velocity, job):
    job |= {"grid": {"stencil": "fitted"}}
    with pytest.warns(UserWarning, match="faberwave.hold"):
        propagate(torch.tensor(velocity, requires_grad=True), **job)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        propagate(torch.tensor(velocity, requires_grad=True), **faberwave.hold(velocity, **job))


def test_an_optimiser_can_be_made_after_a_gpu_run():
    job = SMALL | {"solver": {"backend": "gpu"}}
    program = (
        f"import faberwave; faberwave.simulate([[2000.0] * 7] * 8, **{job})\n"
        "import torch; torch.optim.Adam([torch.zeros(1, requires_grad=True)])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
