"""`millflow report`: a span of a store's readings, as a case for `run`."""

from pathlib import Path

from cases.case import Case
from cases.jobs.check import check_inputs
from cases.jobs.watch import archive
from cases.jobs.watch.clock import Span
from cases.jobs.watch.store import is_generated, read_store
from cases.jobs.watch.windows import case_over
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.mistakes import located


def case_folder_of(path: Path) -> Path:
    with read_store(path, None) as store:
        folder = Path(store.about("folder") or "")
    if not (folder / "case.toml").is_file():
        raise InputError(
            f"{path}: Its case is no longer in {folder}. Name the case instead: millflow report CASE --out {path.parent}"
        )
    return folder


def stored_case(case: Case, path: Path, first: str | None, last: str | None) -> Case:
    """From the day or time `first` to `last`. The case is as it is now, whatever it was when the readings came."""
    with read_store(path, case.name) as store:
        case.generates_data = bool(is_generated(store, case.settings.simulated))
        check_inputs(case, with_data=False)
        if (extent := archive.extent(store)) is None:
            raise InputError(f"{path}: The store holds no readings yet.")
        clock, held = store.clock, Span(extent.first, extent.newest + 1)
        asked = Span(
            clock.read(first, "--from") if first else held.start,
            clock.read(last, "--to", ends=True) if last else held.end,
        )
        has = f"The store's readings run from {clock.time(held.start):%Y-%m-%d %H:%M} to {clock.time(extent.newest):%Y-%m-%d %H:%M}"
        if not (span := asked.within(held)).length:
            raise InputError(f"{path}: {has}, so none lie between --from and --to.")
        with located(path):
            found = case_over(store, case, span, span)
    is_short = asked.start < held.start - extent.spacing or asked.end > held.end + extent.spacing
    found.notes = [*case.notes, *found.notes, *[f"{path}: {has}, which is less than was asked for."] * is_short]
    found.history.attrs["store"] = str(path)
    return found
