"""The commands that keep a store, and that report from one."""

import time
from pathlib import Path

from cases.cli.commands import open_case, report_on
from cases.cli.destination import Destination
from cases.cli.result_files import RESULTS, STATUS, STORE
from cases.cli.terminal import say
from cases.jobs.watch.editions import read_edition
from cases.jobs.watch.reporting import case_folder_of, stored_case
from cases.jobs.watch.status import Status
from cases.jobs.watch.store import open_store
from cases.jobs.watch.watcher import Watcher
from cases.report.status_page import status_page
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.workers import Workers


def watch(name: str, out: Path, interval: float, once: bool, forget: tuple[str, str] | None) -> None:
    case = open_case(name)
    destination, edition = Destination(out, "watch", case, {}), read_edition(case, has_own_data=False)
    if not (case.settings.source or case.generates_data or case.data.is_dir()):
        raise InputError(f"{case.data}: There is no such folder to watch.")
    out.mkdir(parents=True, exist_ok=True)

    def show(status: Status) -> None:
        draft = out / f".{STATUS}"
        draft.write_text(status_page(status), "utf-8")
        draft.replace(out / STATUS)

    with open_store(out / STORE, case.name, say) as store:
        destination.list_store()
        watcher = Watcher(edition, store, say, show, None if once else interval)
        say(f"Watching {watcher.watched}. Results go to {out / STORE}, and {out / STATUS} shows how they stand.")
        if forget:
            watcher.forget(*forget)
        watcher.poll()
        while not once:
            time.sleep(interval)
            watcher.poll()
        if failure := watcher.failure():
            raise failure


def report(name: str, out: Path | None, first: str | None, last: str | None, workers: Workers) -> None:
    """The `name` is a case's, or else a store's, which knows its case."""
    given = Path(name) if Path(name).is_file() else Path(name, STORE)
    names_store = given.is_file() and given.suffix != ".toml" and not Path(name, "case.toml").exists()
    path = given if names_store else (out or RESULTS) / STORE
    case = open_case(str(case_folder_of(path)) if names_store else name)
    destination = Destination(out or path.parent, "report", case, {"store": path, "from": first, "to": last})
    report_on(stored_case(case, path, first, last), destination, None, workers)
