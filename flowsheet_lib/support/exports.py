"""Imports a package's public names on first use, so that small jobs never load IDAES or scikit-learn."""

from collections.abc import Callable, Mapping
from importlib import import_module

from flowsheet_lib.support.moved import MOVED


def on_first_use(package: str, homes: Mapping[str, str]) -> Callable[[str], object]:
    """A module-level `__getattr__` that finds each name in the submodule given by `homes`."""

    def find(name: str) -> object:
        if f"{package}.{name}" in MOVED:
            return import_module(f"{package}.{name}")
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{homes[name]}"), name)

    return find
