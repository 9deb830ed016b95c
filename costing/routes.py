"""The ways that money takes among the centres and on to the sinks, as matrices that add it up."""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class Routes(NamedTuple):
    """They are sparse, so an amount that is unknown spoils only the sums that it is in.

    `spending` takes the lines' money to their centres, and `arrivals` the links' charges to their sinks. `balances`
    takes the links' bases to the entries, row by row, of the matrix that gives each centre's spending from all the rates.
    """

    spenders: np.ndarray  # by line
    senders: np.ndarray  # by link
    spending: sparse.csr_array
    balances: sparse.csr_array
    arrivals: sparse.csr_array


def routes_of(spenders: np.ndarray, senders: np.ndarray, receivers: np.ndarray, centres: int, sinks: int) -> Routes:
    """Each line has its spender, and each link its sender and receiver. These count the centres, and then the sinks."""
    is_inner = receivers < centres
    sent = _adding(senders * centres + senders, centres**2)
    charged = _adding(np.where(is_inner, receivers * centres + senders, -1), centres**2)
    return Routes(spenders, senders, _adding(spenders, centres), sent - charged, _adding(receivers - centres, sinks))


def _adding(rows: np.ndarray, count: int) -> sparse.csr_array:
    """Adds each of some amounts to its own among `count` rows, unless that is negative."""
    columns = np.flatnonzero(rows >= 0)
    return sparse.csr_array((np.ones(len(columns)), (rows[columns], columns)), (count, len(rows)))
