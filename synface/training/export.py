"""A torch network and its training data, as a model file."""

import numpy as np
import torch
from torch import Tensor

from synface._support.arrays import Floats, Shorts
from synface.recognition.hmm import FIRST, STATES_PER_PHONE, phone_of, position_of, sum_by_phone
from synface.recognition.model import Model, ModelHeader
from synface.timebase import FRAME_RATE
from synface.training.network import TorchNetwork
from synface.training.recipe import NetworkShape

ENOUGH_FRAMES = 3600 * FRAME_RATE  # to count the HMM's tables anew; with fewer, the old ones stay


def export_model(
    network: TorchNetwork, header: ModelHeader, states: Shorts, sample: tuple[Floats, Shorts]
) -> Model:
    """`states` labels the whole corpus; `sample` is rows of features with their states."""
    arrays = export_weights(network) | hmm_tables(states, header.states)
    features, labels = sample
    with torch.no_grad():
        heads, _ = network(torch.from_numpy(features).transpose(0, 1), network.rest(len(features)))
    return Model(header, arrays | {"similarity": similarity_table(heads[0], labels.T, header)})


def import_weights(network: TorchNetwork, model: Model) -> None:
    """Give a network of the same shape the weights of a model file."""
    names = _names(network.shape)
    network.load_state_dict({names[name]: torch.from_numpy(model.arrays[name]) for name in names})


def _names(shape: NetworkShape) -> dict[str, str]:
    """The name in torch of each array of the model file."""
    layers = {"input": "input.{}"}
    for n, kind in enumerate(shape.blocks):
        if kind == "lstm":
            layers[f"{n}.input"] = f"blocks.{n}.lstm.{{}}_ih_l0"
            layers[f"{n}.recurrent"] = f"blocks.{n}.lstm.{{}}_hh_l0"
        else:
            layers |= {f"{n}.{half}": f"blocks.{n}.{half}.{{}}" for half in ("up", "down")}
    layers |= {f"head{delay}": f"heads.{n}.{{}}" for n, delay in enumerate(shape.delays)}
    parts = ("weight", "bias")
    return {f"{name}.{part}": path.format(part) for name, path in layers.items() for part in parts}


def export_weights(network: TorchNetwork) -> dict[str, Floats]:
    """Return a copy of the network's weights and biases, under their names in a model file."""
    tensors = network.state_dict()
    return {name: tensors[path].numpy().copy() for name, path in _names(network.shape).items()}


def hmm_tables(states: Shorts, count: int) -> dict[str, Floats]:
    """State priors, self-loop probabilities and a phone bigram, each with one count added."""
    frames = np.bincount(states, minlength=count) + 2.0
    visits = states[np.diff(states, prepend=-1) != 0]
    phones = phone_of(visits[position_of(visits) == FIRST])
    pairs = np.ones((count // STATES_PER_PHONE,) * 2)
    np.add.at(pairs, (phones[:-1], phones[1:]), 1)
    tables = {
        "priors": frames / frames.sum(),
        "stay": 1 - (np.bincount(visits, minlength=count) + 1) / frames,
        "bigram": pairs / pairs.sum(axis=1, keepdims=True),
    }
    return {name: table.astype(np.float32) for name, table in tables.items()}


def similarity_table(logits: Tensor, states: Shorts, header: ModelHeader) -> Floats:
    """The Bhattacharyya overlap of each two phones' mean posteriors. `states` labels `logits`."""
    posteriors = logits[..., : header.states].softmax(-1)
    by_phone = sum_by_phone(posteriors.flatten(0, -2).numpy())
    confusions = np.eye(len(header.phones))
    np.add.at(confusions, phone_of(states.ravel()), by_phone)
    roots = np.sqrt(confusions / confusions.sum(axis=1, keepdims=True))
    return (roots @ roots.T).astype(np.float32)
