import pytest
import torch

from synface.pipeline.recognizer import pipeline_of
from synface.training.loss import make_objective
from synface.training.optimiser import Optimiser
from synface.training.recipe import load_recipe


def test_the_loss_and_its_gradient_match_autograd(recognizer):
    header = pipeline_of(recognizer).setup.model.header
    objective = make_objective(header, load_recipe("world").schedule)
    generator = torch.Generator().manual_seed(0)
    logits = (3 * torch.randn(50, header.outputs, generator=generator)).requires_grad_()
    states = torch.randint(header.states, (50, 3), generator=generator)
    weights = torch.rand(50, 3, generator=generator).softmax(1)
    own = logits[:, : header.states].softmax(1)
    visemes = torch.from_numpy(objective.state_visemes)
    viseme = (own[:, None] * (visemes == visemes[states][..., None])).sum(2)
    scores, at = own.gather(1, states).log() + objective.viseme_weight * viseme.log(), header.states
    for classes in header.articulation.values():
        values = [next(k for k, m in enumerate(classes.values()) if p in m) for p in header.phones]
        group = logits[:, at : at + len(classes)].log_softmax(1)
        scores = scores + objective.feature_weight * group.gather(
            1, torch.tensor(values)[states // 3]
        )
        at += len(classes)
    got, wanted = objective(logits, states.short(), weights), -(weights * scores).sum(1).mean()
    assert got.item() == pytest.approx(wanted.item(), rel=1e-4)
    torch.testing.assert_close(*(torch.autograd.grad(loss, logits)[0] for loss in (got, wanted)))


def test_muon_in_float32_steps_as_torchs_does(monkeypatch):
    moves = []
    for has_bfloat16 in (True, False):
        monkeypatch.setattr("synface.training.optimiser.has_bfloat16", lambda it=has_bfloat16: it)
        torch.manual_seed(0)
        network = torch.nn.Sequential(torch.nn.Linear(16, 48), torch.nn.Linear(48, 16))
        start = torch.nn.utils.parameters_to_vector(network.parameters())
        optimiser = Optimiser(network, network, load_recipe("world").schedule)
        for step in range(100, 104):
            optimiser.optimise_step(network(torch.randn(99, 16)).square().mean(), step, 1000)
        moves.append(torch.nn.utils.parameters_to_vector(network.parameters()) - start)
    assert 0 < (moves[0] - moves[1]).norm() < 0.1 * moves[0].norm()
