"""A linear model and a small network, each of which works on numbers and on a flowsheet's expressions alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyomo.environ import tanh
from sklearn.linear_model import LinearRegression
from sklearn.neural_network import MLPRegressor

from flowsheet_lib.support.pyomo_types import Expr

LEARNING_RATE, BATCH = 0.003, 200  # assumed, as is the network's one hidden layer
FLAT = 1e-9  # of the largest variance: a direction with less is one in which the inputs never moved


class Sample(NamedTuple):
    inputs: np.ndarray
    output: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictor:
    """output = offset + weights · tanh(biases + inputs · hidden). With no `hidden` layer it is offset + weights · inputs."""

    offset: float
    weights: np.ndarray
    hidden: np.ndarray | None = None
    biases: np.ndarray | None = None

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        signals = inputs if self.hidden is None else np.tanh(self.biases + inputs @ self.hidden)
        return self.offset + signals @ self.weights

    def expression(self, inputs: Sequence[Expr]) -> Expr:
        if self.hidden is not None and self.biases is not None:
            inputs = [
                tanh(float(bias) + _dot(own, inputs)) for bias, own in zip(self.biases, self.hidden.T, strict=True)
            ]
        return self.offset + _dot(self.weights, inputs)

    def error(self, sample: Sample) -> float:
        return float(np.abs(self(sample.inputs) - sample.output).mean())


def _dot(weights: np.ndarray, terms: Sequence[Expr]) -> Expr:
    return sum(float(weight) * term for weight, term in zip(weights, terms, strict=True))


def fit_line(training: Sample) -> Predictor:
    line = LinearRegression().fit(*training)
    return Predictor(float(line.intercept_), line.coef_)


def train_network(
    training: Sample, stopping: Mapping[str, Sample], neurons: int, epochs: int, seed: int
) -> dict[str, tuple[int, Predictor]]:
    """One run of training. For each `stopping` sample, the epoch at which its error was least, and the network then."""
    mean, sigma = float(training.output.mean()), float(training.output.std())
    learner = MLPRegressor(
        hidden_layer_sizes=(neurons,),
        activation="tanh",
        learning_rate_init=LEARNING_RATE,
        batch_size=min(BATCH, len(training.output)),
        random_state=np.random.RandomState(seed),  # a plain seed would shuffle every epoch alike
    )
    best: dict[str, tuple[float, int, Predictor]] = {}
    for epoch in range(1, epochs + 1):
        learner.partial_fit(training.inputs, (training.output - mean) / sigma)
        (hidden, weights), (biases, offset) = learner.coefs_, learner.intercepts_
        network = Predictor(mean + sigma * float(offset[0]), sigma * weights[:, 0], hidden.copy(), biases.copy())
        for name, sample in stopping.items():
            if (error := network.error(sample)) < best.get(name, (np.inf,))[0]:
                best[name] = error, epoch, network
    return {name: (epoch, network) for name, (_, epoch, network) in best.items()}


@dataclass(frozen=True, eq=False)
class Coverage:
    """Where the training inputs lie: within their `lows` and `highs`, and within an ellipsoid around their mean.

    Inputs that moved together leave the corners of their ranges empty, and a model knows nothing of those. `axes` turns
    standardised inputs into coordinates whose squares add up to one for the farthest training row (Hotelling's T²).
    """

    lows: np.ndarray
    highs: np.ndarray
    means: np.ndarray
    sigmas: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, inputs: np.ndarray) -> "Coverage":
        means, sigmas = inputs.mean(axis=0), inputs.std(axis=0)
        standard = (inputs - means) / sigmas
        variances, directions = np.linalg.eigh(standard.T @ standard / len(inputs))
        axes = directions / np.sqrt(np.maximum(variances, FLAT * variances.max()))
        farthest = np.linalg.norm(standard @ axes, axis=1).max()
        return cls(inputs.min(axis=0), inputs.max(axis=0), means, sigmas, axes / farthest)

    def standardised(self, inputs: np.ndarray) -> np.ndarray:
        return (inputs - self.means) / self.sigmas

    def holds(self, inputs: np.ndarray) -> np.ndarray:
        in_box = ((self.lows <= inputs) & (inputs <= self.highs)).all(axis=1)
        return in_box & (np.linalg.norm(self.standardised(inputs) @ self.axes, axis=1) <= 1 + FLAT)

    def squared_distance(self, standardised: Sequence[Expr]) -> Expr:
        return sum(_dot(axis, standardised) ** 2 for axis in self.axes.T)
