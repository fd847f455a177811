import pytest
import torch

from synface.pipeline.recognizer import pipeline_of
from synface.training.loss import Objective
from synface.training.recipe import load_recipe


def test_the_loss_and_its_gradient_match_autograd(recognizer):
    header = pipeline_of(recognizer).setup.model.header
    schedule = load_recipe("world").schedule
    objective = Objective(header, schedule)
    generator = torch.Generator().manual_seed(0)
    logits = (3 * torch.randn(50, header.outputs, generator=generator)).requires_grad_()
    states = torch.randint(header.states, (50, 3), generator=generator)
    weights = torch.rand(50, 3, generator=generator).softmax(1)
    own = logits[:, : header.states].softmax(1)
    visemes = torch.tensor([hash(header.visemes[p]) for p in header.phones]).repeat_interleave(3)
    viseme = (own[:, None] * (visemes == visemes[states][..., None])).sum(2)
    scores, at = own.gather(1, states).log() + schedule.viseme_weight * viseme.log(), header.states
    for classes in header.articulation.values():
        values = [next(k for k, m in enumerate(classes.values()) if p in m) for p in header.phones]
        group = logits[:, at : at + len(classes)].log_softmax(1)
        scores = scores + schedule.feature_weight * group.gather(
            1, torch.tensor(values)[states // 3]
        )
        at += len(classes)
    got, wanted = objective(logits, states.short(), weights), -(weights * scores).sum(1).mean()
    assert got.item() == pytest.approx(wanted.item(), rel=1e-4)
    torch.testing.assert_close(*(torch.autograd.grad(loss, logits)[0] for loss in (got, wanted)))
