"""Average the weights of models from one line of training. It takes out the noise of their steps.

python -m tools.average_models earlier.synface later.synface -o mean.synface
"""

import argparse
from pathlib import Path

import numpy as np

from synface.recognition.model import Model, load_model, save_model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="+", help="the last gives the HMM's tables")
    parser.add_argument("-o", "--output", type=Path, required=True)
    args = parser.parse_args()
    *_, last = models = [load_model(path) for path in args.models]
    if any(model.header.layers() != last.header.layers() for model in models):
        parser.error("the models have different networks")
    names = (name for name in last.arrays if "." in name)
    means = {name: np.mean([model.arrays[name] for model in models], axis=0) for name in names}
    save_model(Model(last.header, last.arrays | means), args.output)


if __name__ == "__main__":
    main()
