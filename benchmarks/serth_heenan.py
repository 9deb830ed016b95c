"""The steam metering network of Serth and Heenan (1986), as transcribed by E. C. do Valle."""

import numpy as np

from flowsheet_lib.model.network import Network

# For each node, the streams that enter and the streams that leave.
NODES = [
    ((1, 2, 4), (3,)), ((7, 8), (5, 6, 9)), ((5,), (1, 10)), ((10, 11), (12,)), ((3, 13), (11, 14, 15, 16, 17)),
    ((6,), (2, 13)), ((14, 18), (7, 19, 20, 21)), ((15, 22), (18, 23, 24)), ((12, 16), (22, 25)),
    ((19, 23, 27), (26,)), ((20, 26, 28), (8,)),
]  # fmt: skip
PRINTED_FLOWS = np.array([
    0.86, 1.0, 111.82, 109.96, 53.27, 112.27, 2.32, 164.05, 0.83, 52.41, 14.86, 67.27, 111.27, 91.86,
    60.0, 23.64, 32.73, 16.23, 7.85, 10.5, 87.32, 5.45, 2.59, 46.63, 85.46, 81.32, 70.79, 72.23,
])  # fmt: skip
TAGS = [f"F{number}" for number in range(1, 29)]
SIGMAS = 0.025 * PRINTED_FLOWS
BALANCES = np.array(
    [[(n in entering) - (n in leaving) for n in range(1, 29)] for entering, leaving in NODES], dtype=float
)
_GAIN = (SIGMAS**2 * BALANCES).T @ np.linalg.inv(SIGMAS**2 * BALANCES @ BALANCES.T)
FLOWS = PRINTED_FLOWS - _GAIN @ BALANCES @ PRINTED_FLOWS  # the printed flows miss the balances by up to 0.1
ADJUSTMENT_SHARES = np.diag(_GAIN @ BALANCES)


def network() -> Network:
    def node(column: np.ndarray, sign: int) -> str:
        return "".join(f"N{row + 1}" for row in np.flatnonzero(column == sign))

    return Network([(tag, node(column, -1), node(column, 1)) for tag, column in zip(TAGS, BALANCES.T, strict=True)])


def varied_flows(random: np.random.Generator) -> np.ndarray:
    """Another operating point that closes every balance."""
    moved = FLOWS * (1 + 0.1 * random.normal(size=len(FLOWS)))
    return random.uniform(0.7, 1.3) * (moved - _GAIN @ BALANCES @ moved)
