"""From one session to another. If the new one cannot be opened, the old one goes on."""

from sensorbench.core.api import DEFAULT_DEVICE, Bench
from sensorbench.core.bench.playback import Playback
from sensorbench.core.io.settings import Origin, Settings
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.identity import is_harmless, last_on_bench, mismatch, name_for
from sensorbench.core.live.playback_session import PlaybackSession
from sensorbench.core.live.session import LiveSession
from sensorbench.core.live.unconnected import UnconnectedSession
from sensorbench.core.project.folder import Project
from sensorbench.core.project.journal import Journal
from sensorbench.core.project.stored import UNNAMED
from sensorbench.core.sensors.catalog import DEFAULT_CHIP
from sensorbench.hw.errors import BenchError, InputError

Feeds = tuple[ImageFeed, ImageFeed]


def first_session(
    bench: Bench | None, feeds: Feeds, project: Project, settings: Settings, die: str = ""
) -> LiveSession:
    """Start on a bench that the user has named, or else where the project was left."""
    last = settings.die if settings.project == project.folder else ""
    if not bench:
        used = settings.recent[0] if last and not die and settings.recent else None
        return _left_at(feeds, project, die or last, used)
    if die and bench.source.is_live and (why := mismatch(bench, project.results(die))):
        raise InputError(f"{why} Give another name, or leave the source out.")
    last = last or _last_die(project)
    return _session_for(bench, feeds, project, die or _if_last_there(bench, project, last))


def replaced(old: LiveSession, origin: Origin, project: Project) -> LiveSession:
    """Connect. A source is taken to have the die that the window last had there."""
    old.release()
    live, bench = _live(old), _open(origin)
    before = live.bench
    left, place = (
        dict(live.dies_left),
        live.origin if isinstance(live, UnconnectedSession) else before.origin,
    )
    if place:
        left[place.chip, place.device] = before.die or UNNAMED
    die = left.get((bench.origin.chip, bench.origin.device), "")
    if not die or bench.source.die:  # A serial number says it better.
        die = _if_last_there(bench, project, before.die or UNNAMED)
        die = die or (before.die if bench.source.die == before.identity != "" else "")
    new = _session_for(bench, _feeds(old), project, die)
    new.dies_left = left
    new.edits.inherit_snapshots(old.edits)
    before.retire()
    return new


def renewed(old: LiveSession, project: Project) -> LiveSession:
    """Give the next die a session, after a change of die."""
    bench = old.bench
    if bench.die != bench.identity and mismatch(bench, project.results(bench.die)):
        return reopened(old, project, bench.die)  # An emulated die comes back with its own seed.
    new = _session_for(bench, _feeds(old), project, bench.die, is_new=False)
    new.dies_left = old.dies_left
    return new


def reopened(old: LiveSession, project: Project, die: str = "") -> LiveSession:
    """Close the bench, and show a die of a project: by default its last."""
    old.keep_calibration()
    if isinstance(old, UnconnectedSession) and die and not project.results(die):
        return UnconnectedSession(_feeds(old), project, die, old.origin)  # It is the next there.
    new = _left_at(_feeds(old), project, die, None)
    old.close()
    return new


def moved(old: LiveSession, project: Project) -> LiveSession:
    """Take the bench as it is into a project that has no results."""
    if not (live := _live(old)).bench.journal:
        return (
            old if isinstance(old, PlaybackSession) and not old.behind else reopened(old, project)
        )
    old.keep_calibration()
    if live is not old:
        uncovered(old)
    live.recorder.stop()
    new = _session_for(live.settled(), _feeds(old), project, live.die, is_new=False)
    new.edits.inherit_snapshots(live.edits)
    return new


def covered(old: LiveSession, origin: Origin, project: Project) -> LiveSession:
    """Open a file in front of a live session, which keeps its state."""
    old.keep_calibration()
    front = _session_for(_open(origin), _feeds(old), project)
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


def _left_at(feeds: Feeds, project: Project, die: str, used: Origin | None) -> LiveSession:
    """Only the emulator starts unasked. `used` is the source for a die that names none."""
    die = die or _last_die(project)
    results = project.results(die) if die else []
    own = last_on_bench(results)
    known = own or (None if used else project.latest())
    origin = project.origin_of(known) if known else used
    if results and not own:  # It was imported, so no emulator is known to have this die.
        return UnconnectedSession(
            feeds, project, die, None if origin and is_harmless(origin) else origin
        )
    origin = origin or Origin(DEFAULT_CHIP, DEFAULT_DEVICE)
    if not is_harmless(origin):
        return UnconnectedSession(feeds, project, die, origin)
    try:
        return _session_for(_open(origin), feeds, project, die)
    except BenchError as error:
        return UnconnectedSession(feeds, project, die, origin, str(error))


def _last_die(project: Project) -> str:
    return latest.die if (latest := project.latest()) else min(project.die_names(), default="")


def _if_last_there(bench: Bench, project: Project, die: str) -> str:
    """Give the die's name if its last result was made on this source."""
    last = last_on_bench(project.results(die)) if die and bench.source.is_live else None
    if not (last and last.origin and last.identity == bench.identity):
        return ""
    own = Journal(project, bench).origin
    return die if (last.origin.chip, last.origin.device) == (own.chip, own.device) else ""


def _open(origin: Origin) -> Bench:
    return Bench.open(origin.chip, origin.device, bench_file=origin.bench_file)


def _session_for(
    bench: Bench, feeds: Feeds, project: Project, die: str = "", is_new: bool = True
) -> LiveSession:
    try:
        if isinstance(bench.source, Playback):
            return PlaybackSession(bench, feeds, bench.source)
        name = name_for(bench, project, die)
        bench.die = "" if name == UNNAMED else name
        bench.keeper = Journal(project, bench, goes_on=True)
        session = LiveSession(bench, feeds, is_new)
        session.recall(keeps_changes=True)
        session.take_name_from(bench.calibration)
    except BaseException:
        if is_new:
            bench.close()
        raise
    return session


def _live(session: LiveSession) -> LiveSession:
    return (session.behind or session) if isinstance(session, PlaybackSession) else session


def _feeds(session: LiveSession) -> Feeds:
    return session.feed, session.compare_feed
