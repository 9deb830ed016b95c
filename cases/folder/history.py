"""A case's exports or its live source, on the time grid that its settings and its tag list ask for."""

from pathlib import Path

import pandas as pd

from cases.folder.settings import Settings
from cases.folder.tags import Tags
from flowsheet_lib.support.errors import InputError
from flowsheet_lib.support.mistakes import located
from reconcile.history.exports import as_frame, data_files, read_folder
from reconcile.history.samples import Samples
from reconcile.history.sources.fetching import fetch, nothing_from
from reconcile.history.sources.kept import kept_days, read_kept
from reconcile.history.sources.source import Request, Source, SourceError

FETCHED = "fetched"


def history_of(samples: Samples, settings: Settings, tags: Tags) -> pd.DataFrame:
    if settings.periods.method == "rows":
        return as_frame(samples, None)
    with located(settings.place("cleaning")):
        return as_frame(samples, settings.cleaning.step, _stated_sampling(settings, tags), settings.cleaning.max_gap)


def _stated_sampling(settings: Settings, tags: Tags) -> dict[str, str]:
    context = [settings.regimes.grade or "", *(switch.tag for switch in settings.switches)]
    return dict.fromkeys(context, "held") | {tag.name: tag.sampling for tag in tags.values() if tag.sampling}


def has_exports(case: Path) -> bool:
    return (case / "data").is_dir() and bool(data_files(case / "data"))


def fetched_folder(case: Path, source: Source) -> Path:
    return case / FETCHED / source.digest


def fetched_samples(case: Path, settings: Settings, tags: Tags) -> Samples:
    """Where the source does not answer, what it gave before is used, with a note."""
    source, zone, place = settings.source, settings.files.timezone, settings.place("source")
    assert source
    request, folder = Request(source, case, list(tags), zone), fetched_folder(case, source)
    try:
        with located(place):
            fetch(request, folder)
    except SourceError as error:
        if not kept_days(folder):
            raise
        request.notes.append(f"{error}. Only what it gave before is used, which ends on {kept_days(folder)[-1].stem}.")
    if not kept_days(folder):
        raise InputError(f"{place}: {nothing_from(source)}")
    samples = read_folder(folder, lambda path, into: read_kept(path, source, zone, into))
    samples.notes += [f"{place}: {note}" for note in dict.fromkeys(request.notes)]
    if has_exports(case):
        samples.notes.append(f"{place}: The history comes from this source, so the files in data/ are not used.")
    samples.layouts.append(f"{source.url}, as kept in {folder}.")
    return samples


def held_tags(settings: Settings, tags: Tags) -> list[str]:
    """Those whose value holds until the next one."""
    by_rows = settings.periods.method == "rows"
    return [tag for tag, kind in _stated_sampling(settings, tags).items() if tag and kind == "held" and not by_rows]
