"""Needs PyTorch: `make test-torch`."""

import pytest
import torch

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
