"""From one session to another. If the new one cannot be opened, the old one goes on."""

from sensorbench.core.api import Bench
from sensorbench.core.bench.playback import Playback
from sensorbench.core.io.settings import Origin
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.playback_session import PlaybackSession
from sensorbench.core.live.session import LiveSession
from sensorbench.core.project.folder import Project
from sensorbench.core.project.journal import Journal


def session_for(bench: Bench, feeds: tuple[ImageFeed, ImageFeed], project: Project) -> LiveSession:
    if isinstance(bench.source, Playback):
        return PlaybackSession(bench, feeds, bench.source)
    bench.keeper = Journal(project, bench)
    return LiveSession(bench, feeds)


def replaced(old: LiveSession, origin: Origin, project: Project) -> LiveSession:
    old.release()
    new = _opened(old, origin, project)
    new.edits.inherit_snapshots(old.edits)
    return new


def covered(old: LiveSession, origin: Origin, project: Project) -> LiveSession:
    """Open a file in front of a live session, which keeps its state."""
    front = _opened(old, origin, project)
    assert isinstance(front, PlaybackSession)
    if isinstance(old, PlaybackSession):
        front.behind, old.behind = old.behind, None
        old.close()
    else:
        front.behind, old.is_hidden = old, True
        old.bench.pause()
    return front


def uncovered(front: LiveSession) -> LiveSession:
    assert isinstance(front, PlaybackSession)
    assert front.behind
    live, front.behind = front.behind, None
    front.close()
    for feed in (live.feed, live.compare_feed):
        feed.clear(keep_view=False)
    live.is_hidden = False
    live.look_again()
    return live


def _opened(old: LiveSession, origin: Origin, project: Project) -> LiveSession:
    bench = Bench.open(origin.chip, origin.device, bench_file=origin.bench_file)
    try:
        return session_for(bench, (old.feed, old.compare_feed), project)
    except BaseException:
        bench.close()
        raise
