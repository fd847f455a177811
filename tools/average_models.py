"""Average the weights of models from one line of training, to remove the noise of the last steps.

python -m tools.average_models earlier.synface later.synface -o mean.synface
"""

import argparse
from pathlib import Path

import numpy as np

from synface.recognition.model import Model, load_model, save_model


def main() -> None:
    """Save the last model, with its network's weights replaced by the mean over all the models."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="+", help="the last gives the HMM's tables")
    parser.add_argument("-o", "--output", type=Path, required=True)
    args = parser.parse_args()
    models = [load_model(path) for path in args.models]
    last = models[-1]
    if any(model.header.layers() != last.header.layers() for model in models):
        parser.error("the models have different networks")
    means = {
        name: np.mean([model.arrays[name] for model in models], axis=0)
        for name in last.arrays
        if "." in name  # only the network's arrays have a dot in their names
    }
    save_model(Model(last.header, last.arrays | means), args.output)


if __name__ == "__main__":
    main()
