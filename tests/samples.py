"""Data for the tests."""

from pathlib import Path

import numpy as np
import pandas as pd

from selective_ols import datasets

REFERENCE = Path(__file__).parent / "reference"


def reference_data(name):
    name = name.removesuffix(".csv")
    if name == "cpus":
        return datasets.load_cpus()
    if not name.startswith("prostate"):
        return pd.read_csv(REFERENCE / "data" / f"{name}.csv")
    data = datasets.load_prostate()
    if name == "prostate_train":
        return data[data.pop("train")]
    data.loc[31, "lweight"] = 6.1076
    return data.drop(columns="train")


def mixed(seed, n=60):
    """Correlated numbers, two factors and weak effects, so that selections vary."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)) + 0.7 * rng.normal(size=(n, 1)), columns=[*"abcd"])
    data["f"] = rng.permutation(np.resize(["u", "v", "w"], n))
    data["g"] = rng.permutation(np.resize(["m", "n"], n))
    effect = 0.8 * data.a - 0.4 * data.b + 0.9 * (data.f == "v") + 0.5 * data.a * (data.g == "m")
    data["y"] = 1 + effect + rng.normal(size=n)
    return data


def numeric(seed, n, p, beta=(4, -2, 1, -0.5)):
    """The paper's design: correlation 0.4 and SNR 1. Returns the frame, the mean and sigma."""
    rng = np.random.default_rng(seed)
    x = np.sqrt(0.6) * rng.normal(size=(n, p)) + np.sqrt(0.4) * rng.normal(size=(n, 1))
    mean = x[:, : len(beta)] @ np.array(beta)
    sigma = mean.std() or 1.0
    data = pd.DataFrame(x).add_prefix("x")
    data["y"] = mean + sigma * rng.normal(size=n)
    return data, mean, sigma
