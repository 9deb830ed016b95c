"""Lets objects that hold an IDAES model or CasADi's symbols be pickled and deep-copied."""

import io
import pickle
from collections import deque
from typing import Any, SupportsIndex

import casadi
import cloudpickle
from pyomo import environ
from pyomo.common.config import ConfigBase
from pyomo.core.base.block import Block, BlockData
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu


class Portable:
    """Pickles as one piece, with all that it holds. Units and scenarios that a notebook defines go along."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        pickler = _Pickler(file := io.BytesIO())
        with casadi.global_pickle_context():
            pickler.dump(self)
            while pickler.empty_blocks:
                block = pickler.empty_blocks.popleft()
                pickler.dump((block, block.__getstate__()))
            pickler.dump(None)
        return _loaded, (file.getvalue(),)


def _loaded(pickled: bytes) -> object:
    unpickler = pickle.Unpickler(io.BytesIO(pickled))
    with casadi.global_unpickle_context():
        whole = unpickler.load()
        for block, state in iter(unpickler.load, None):
            block.__setstate__(state)
    return whole


class _Pickler(cloudpickle.Pickler):
    """Leaves Pyomo's blocks empty, to be filled in turn. To follow a mill's pipes from block to block would overflow the stack."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.empty_blocks: deque[BlockData] = deque()

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Portable | ConfigBase):
            state = item.__getstate__()  # first, since reading an option of Pyomo's changes its class
            return object.__new__, (type(item),), state
        if item is environ.units:
            return getattr, (environ, "units")
        if isinstance(item, SuperLU):
            return _factorised, (item.L, item.U, item.perm_r, item.perm_c)
        if not isinstance(item, BlockData | Block):
            return super().reducer_override(item)
        self.empty_blocks.append(item)
        if kind := getattr(type(item), "__process_block__", None):  # IDAES makes a class for each of its blocks
            return _empty_block, (item.process_block_class(), kind == "indexed")
        return object.__new__, (type(item),)


def _empty_block(kind: type, is_indexed: bool) -> object:
    return kind.__new__(kind, *[None] * is_indexed)


def _factorised(lower: sparse.csc_array, upper: sparse.csc_array, rows: Any, columns: Any) -> SuperLU:
    return splu(sparse.csc_array(sparse.csr_array(lower @ upper)[rows][:, columns]))
