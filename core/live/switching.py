"""From one station to another. If the new one cannot be opened, the old one goes on."""

from sensorbench.core.bench.playback import Playback
from sensorbench.core.files.settings import Origin
from sensorbench.core.live.feed import Feed
from sensorbench.core.live.file_station import FileStation
from sensorbench.core.live.station import Station
from sensorbench.core.scripting import Bench


def station_for(bench: Bench, feeds: tuple[Feed, Feed]) -> Station:
    source = bench.source
    return (
        FileStation(bench, feeds, source) if isinstance(source, Playback) else Station(bench, feeds)
    )


def replaced(old: Station, origin: Origin) -> Station:
    old.release()
    new = _opened(old, origin)
    new.edits.inherit_snapshots(old.edits)
    return new


def covered(old: Station, origin: Origin) -> Station:
    """By a file. A live station stays behind it, with all that was done there."""
    front = _opened(old, origin)
    assert isinstance(front, FileStation)
    if isinstance(old, FileStation):
        front.behind, old.behind = old.behind, None
        old.close()
    else:
        front.behind, old.is_hidden = old, True
        old.bench.pause()
    return front


def uncovered(front: Station) -> Station:
    assert isinstance(front, FileStation)
    assert front.behind
    live, front.behind = front.behind, None
    front.close()
    for feed in (live.feed, live.compare_feed):
        feed.clear(keep_view=False)
    live.is_hidden = False
    live.look_again()
    return live


def _opened(old: Station, origin: Origin) -> Station:
    bench = Bench.open(origin.chip, origin.device, bench_file=origin.bench_file)
    try:
        return station_for(bench, (old.feed, old.compare_feed))
    except BaseException:
        bench.close()
        raise
