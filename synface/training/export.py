"""Converts between a torch network and a model file, and estimates the decoder's tables for it."""

import numpy as np
import torch
from torch import Tensor

from synface._support.arrays import Floats, Shorts
from synface.recognition.detector import Detector
from synface.recognition.hmm import FIRST, STATES_PER_PHONE, phone_of, position_of, sum_by_phone
from synface.recognition.model import Model, ModelHeader
from synface.timebase import FRAME_RATE
from synface.training.examples import Examples
from synface.training.network import TorchNetwork
from synface.training.recipe import NetworkShape

# A model that is fine-tuned on less than this hour keeps the tables that it started with.
MIN_FRAMES_FOR_TABLES = 3600 * FRAME_RATE


def export_model(
    network: TorchNetwork,
    header: ModelHeader,
    corpus_states: Shorts,
    examples: Examples,
) -> Model:
    """Return a model with the network's weights and newly estimated tables.

    Args:
        network: The trained network.
        header: The new model's header.
        corpus_states: The labels of the corpus's frames, for the HMM's tables.
        examples: Some examples on the CPU, for the similarity table.
    """
    arrays = export_weights(network) | hmm_tables(corpus_states, header.states)
    features = examples.features.transpose(0, 1)
    with torch.no_grad():
        logits, _ = network(features, network.zero_state(len(examples.features)))
    arrays["similarity"] = similarity_table(logits[0], examples.states[..., 0].numpy().T, header)
    return Model(header, arrays)


def import_weights(network: TorchNetwork, model: Model | Detector) -> None:
    """Load a model's or a detector's weights into a network of the same shape."""
    names = _torch_names(network.shape)
    network.load_state_dict({key: torch.from_numpy(model.arrays[n]) for n, key in names.items()})


def export_weights(network: TorchNetwork) -> dict[str, Floats]:
    """Return a copy of the network's weights and biases, under their names in a model file."""
    tensors = network.state_dict()
    return {name: tensors[key].numpy().copy() for name, key in _torch_names(network.shape).items()}


def hmm_tables(states: Shorts, state_count: int) -> dict[str, Floats]:
    """Estimate the HMM's tables from frame labels, with add-one smoothing.

    Returns:
        `priors` and `stay`, which are each state's frequency and self-loop probability, and
        `bigram`, which is the probability of each next phone (column) after each phone (row).
    """
    frame_counts = np.bincount(states, minlength=state_count) + 2.0  # one to stay, one to leave
    visits = states[np.diff(states, prepend=-1) != 0]
    exit_counts = np.bincount(visits, minlength=state_count) + 1
    phones = phone_of(visits[position_of(visits) == FIRST])
    phone_count = state_count // STATES_PER_PHONE
    pair_counts = np.ones((phone_count, phone_count))
    np.add.at(pair_counts, (phones[:-1], phones[1:]), 1)
    tables = {
        "priors": frame_counts / frame_counts.sum(),
        "stay": 1 - exit_counts / frame_counts,
        "bigram": pair_counts / pair_counts.sum(axis=1, keepdims=True),
    }
    return {name: table.astype(np.float32) for name, table in tables.items()}


def similarity_table(logits: Tensor, states: Shorts, header: ModelHeader) -> Floats:
    """Return how alike each two phones are to the network, from 0 to 1.

    That is the Bhattacharyya coefficient of their mean posteriors, over the frames in which each is
    the label. `logits` is shaped (..., outputs), and `states` (...) has their labels.
    """
    posteriors = logits[..., : header.states].softmax(-1)
    phone_posteriors = sum_by_phone(posteriors.flatten(0, -2).numpy())
    confusions = np.eye(len(header.phones))  # so that a phone that never occurs is like itself
    np.add.at(confusions, phone_of(states.ravel()), phone_posteriors)
    roots = np.sqrt(confusions / confusions.sum(axis=1, keepdims=True))
    return (roots @ roots.T).astype(np.float32)


def _torch_names(shape: NetworkShape) -> dict[str, str]:
    """Map the name of each weight and bias in a model file to its key in torch's state dict."""
    templates = {"input": "input.{}"}
    for number, kind in enumerate(shape.blocks):
        if kind == "lstm":
            templates[f"{number}.input"] = f"blocks.{number}.lstm.{{}}_ih_l0"
            templates[f"{number}.recurrent"] = f"blocks.{number}.lstm.{{}}_hh_l0"
        else:
            templates[f"{number}.up"] = f"blocks.{number}.up.{{}}"
            templates[f"{number}.down"] = f"blocks.{number}.down.{{}}"
    for number, delay in enumerate(shape.delays):
        templates[f"head{delay}"] = f"heads.{number}.{{}}"
    return {
        f"{layer}.{part}": template.format(part)
        for layer, template in templates.items()
        for part in ("weight", "bias")
    }
