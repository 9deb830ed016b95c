"""How a study changes the cost drivers under `uses` and `sells`: "+name" adds one, and "-name" drops one."""

import copy
from collections.abc import Mapping
from typing import Any

from costing.drivers import driver_of, each_of
from costing.file import Drivers
from flowsheet_lib.model.plant import Plant
from flowsheet_lib.support.errors import InputError, SolveError, listing, suggestion

SPENDING = ("uses", "sells")


def are_edits(drivers: object) -> bool:
    found = drivers if isinstance(drivers, list) else [drivers]
    return all(isinstance(each, str) and each.startswith(("+", "-")) for each in found) and bool(found)


def edited(old: Drivers | None, edits: Drivers) -> Drivers:
    """A constant that is added twice counts twice, and a quantity once."""
    found = list(each_of([] if old is None else old))
    for edit in map(str, each_of(edits)):
        driver = edit[1:].strip()
        if edit[0] == "+" and (_is_constant(driver) or driver not in found):
            found.append(driver)
        elif edit[0] == "-" and driver in found:
            found.remove(driver)
        elif edit[0] == "-" and _is_constant(driver):
            raise SolveError(f"Two of its parts each drop {driver}. Add a scenario that makes both changes.")
    return found[0] if len(found) == 1 else list(map(str, found))


def as_edits(change: Mapping[str, Any], file: Mapping[str, Any], mill: Plant) -> dict[str, Any]:
    """A `change` to a cost `file`, with its lists of drivers as edits, so that it combines with other changes."""
    change = copy.deepcopy(dict(change))
    for group in ("centres", "overheads"):
        for name, centre in _tables_in(change, group):
            for key, spending in (pair for pair in _tables_in({name: centre}, name) if pair[0] in SPENDING):
                before = file.get(group, {}).get(name, {}).get(key, {})
                for resource, drivers in spending.items():
                    spending[resource] = _edits(drivers, before.get(resource, []), mill, f"{name}.{key}.{resource}")
    return change


def _tables_in(table: Mapping[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    """Whatever is no table is left for the cost file's reader to refuse."""
    inner = table.get(key)
    return [pair for pair in inner.items() if isinstance(pair[1], dict)] if isinstance(inner, dict) else []


def _edits(drivers: Drivers, before: Drivers, mill: Plant, place: str) -> Drivers:
    """A new constant in place of an old one is no edit, and stays as it is written."""
    new, old = list(each_of(drivers)), list(each_of(before))
    if are_edits(new):
        for driver in (str(each)[1:].strip() for each in new if str(each)[0] == "-"):
            if driver not in old:
                raise InputError(f"{place} has no driver {driver!r} to drop.{suggestion(driver, map(str, old))}")
        return drivers
    if any(are_edits(each) for each in new):
        raise InputError(f"Begin every driver of {place} with + or -, or none of them.")
    dropped, added = [each for each in old if each not in new], [each for each in new if each not in old]
    swaps_constants = any(map(_is_constant, dropped)) and any(map(_is_constant, added))
    if lost := [str(each) for each in dropped if _exists(each, mill) and not (swaps_constants and _is_constant(each))]:
        raise InputError(
            f"{place} leaves out {listing(lost)}, whose cost would then vanish. To add a driver, write "
            f'"+{added[0] if added else "name"}". To drop one, write "-{lost[0]}".'
        )
    if swaps_constants or not all(isinstance(each, str) for each in new + old):
        return drivers
    return (
        [f"-{each}" for each in dropped] + [f"+{each}" for each in added]
        or [f"+{each}" for each in new if not _is_constant(each)]
        or drivers
    )


def _is_constant(driver: str | float) -> bool:
    return not isinstance(driver, str) or (driver[:1].isdigit() and " " in driver)


def _exists(driver: str | float, mill: Plant) -> bool:
    try:
        return bool(driver_of(mill, driver))
    except InputError:
        return False
