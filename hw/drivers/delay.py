"""Telling the frames that were exposed before a change from those exposed after it."""

import logging
import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from sensorbench.hw.arrays import Floats, Numbers, quantiles
from sensorbench.hw.drivers.calls import DriverError
from sensorbench.hw.drivers.loading import MAX_DELAY_FRAMES

LIGHT = ""  # As a cause. The others are the names of settings.
SAMPLE_PIXELS = 1 << 14
QUIET_STEPS = 8
USUAL_QUANTILE = 0.6
CLEAR_RATIO = 12  # A change is seen as a step so many times larger than a usual one.
FIRST_RATIO = 40  # Before anything is known, when a mistake would let old frames through.
PART_SHARE = 0.05  # Of that step. The frames after it may still hold a part of the change.
PATIENCE_S, PATIENCE_FRAMES = 3.0, 12  # A slow camera is watched for less than the most frames.
LATEST_FRAMES = 512  # A delay beyond the limit is looked for up to here.
USUAL_STEPS = 16
SURE_RANGE = 30  # The longest exposure over the shortest.
MOST_CHANCE = 0.01  # That steps which have nothing to do with the changes fit one delay.
REMEDY = (
    f"Old frames are skipped only up to {MAX_DELAY_FRAMES}, so metrics would be wrong. Give the "
    "driver fewer buffers, or make it drop the old frames after each change."
)

log = logging.getLogger(__name__)


@dataclass
class Suspect:
    """A delay beyond the limit that fits the steps so far."""

    cause: str
    delay: int
    chance: float
    places: set[int | None] = field(default_factory=set)  # Of each step within a wait, if it was.


class LateSteps:
    """Finds a delay beyond the limit in the frames that pass anyway.

    With such a delay the first change does not show in time. Each step then comes the same number
    of frames after a change, whatever has been changed since.
    """

    def __init__(self) -> None:
        self.fault = ""
        self.suspects: list[Suspect] = []
        self.fell = False  # The last step was to a lower mean and sigma, as when the light goes.
        self._count = 0
        self._changes: deque[tuple[str, int]] = deque(maxlen=LATEST_FRAMES)
        self._unshown: list[tuple[str, int]] = []
        self._steps: deque[Floats] = deque(maxlen=USUAL_STEPS)
        self._stepped_at = -USUAL_STEPS
        self._step: tuple[Floats, Floats, set[str], int | None] | None = None
        self._has_warned = False

    def changed(self, cause: str) -> None:
        self._changes.append((cause, self._count))

    def doubt(self, causes: set[str]) -> None:
        """The last change of each of these may be still to show."""
        last = dict(self._changes)
        self._unshown += [(cause, last[cause]) for cause in causes if cause in last]

    def see(self, before: Floats, now: Floats, awaited: set[str]) -> None:
        if self._step:
            start, end, causes, place = self._step
            if np.abs(now - start).sum() > np.abs(now - end).sum():  # Or it was one bad frame.
                self.fell = bool((end < start).all())
                self._explain(self._count - 1, causes, place)
        self._step, step = None, np.abs(now - before)
        self._unshown = [each for each in self._unshown if each[1] > self._count - LATEST_FRAMES]
        if self._steps and (self._unshown or self.suspects):
            # The noise follows the light, so the last few count too.
            usual = np.maximum(
                *(_usual([*self._steps][-n:]) for n in (USUAL_STEPS, QUIET_STEPS // 2))
            )
            if (step > CLEAR_RATIO * usual).any():
                if self._count > self._stepped_at + 2:  # A change may be spread over frames.
                    place = self._count - self._changes[-1][1] if awaited else None
                    self._step = before, now, set(awaited), place
                self._stepped_at = self._count
        self._steps.append(step)
        self._count += 1

    def _explain(self, at: int, awaited: set[str], place: int | None) -> None:
        def is_others(cause: str) -> bool:
            return bool(awaited) and cause not in awaited

        late = [(cause, at - then) for cause, then in self._unshown if at - then > MAX_DELAY_FRAMES]
        self._unshown = [(cause, then) for cause, then in self._unshown if is_others(cause)]
        kept = [Suspect(cause, delay, len(late), {place}) for cause, delay in late]
        for suspect in self.suspects:
            times = [t for c, t in self._changes if c == suspect.cause and t <= at - suspect.delay]
            if len(times) > 1 and times[-1] == at - suspect.delay:
                suspect.chance /= max(times[-1] - times[-2], 1)
                suspect.places.add(place)
                kept.append(suspect)
                # A short delay would put each step within a wait, and at the same place there.
                is_sure = suspect.chance < MOST_CHANCE or place == suspect.delay
                if is_sure and (place is None or len(suspect.places) > 1):
                    self.refuse(suspect.cause)
            elif is_others(suspect.cause):
                kept.append(suspect)
        self.suspects = kept
        # Of changes that were made together, one may have a longer delay that is within the limit.
        recent = {cause for cause, then in self._changes if then == self._changes[-1][1]}
        may_be_short = len(recent) > 1 and at - self._changes[-1][1] <= MAX_DELAY_FRAMES
        if late and not (awaited or may_be_short or self._has_warned or self.fault):
            self._has_warned = True
            log.warning(
                "The frames stepped %d frames after a change of %s that had not shown. If nothing "
                "else was changed, the driver's delay is too long. %s",
                *(late[0][1], late[0][0] or "the light", REMEDY),
            )

    def refuse(self, cause: str) -> None:
        self.fault = self.fault or (
            f"The driver's delay is too long: a change of {cause or 'the light'} shows only after "
            f"more than {MAX_DELAY_FRAMES} frames, unless it has no effect at all. {REMEDY}"
        )


def _usual(steps: list[Floats]) -> Floats:
    return np.asarray(np.sort(steps, axis=0)[int(USUAL_QUANTILE * len(steps))])


class DelayWatch:
    """Finds a driver's delay, from each frame's mean and sigma after a change.

    What it learns is the least that it skips next time. A change that shows in no frame is given
    twice the longest delay and four frames more; or the most that there is, if it is the first of
    its kind or should have shown. A delay beyond that is an error, at each change from then on.
    """

    def __init__(self, declared: int | None) -> None:
        self.delays: dict[str, int] = {}  # Old frames after each cause.
        self._declared = declared
        self._causes: set[str] = set()
        self._last: Floats | None = None
        self._quiet: deque[Floats] = deque(maxlen=QUIET_STEPS)
        self._steps: list[Floats] = []
        self._began_s = 0.0
        self._is_sure = False
        self._queued = 0
        self._late = LateSteps()
        # The first change of each kind that must show is awaited beyond the limit, if it does not.
        self._due: str | None = None
        self._tried: set[str] = set()
        self._exposures = np.inf, 0.0
        self._has_refused = self._is_by_hand = False

    @property
    def longest(self) -> int | None:
        return max(self.delays.values(), default=None) if self._declared is None else self._declared

    def expect(self, cause: str, is_sure: bool = False) -> None:
        """`is_sure` says that the change must show."""
        self._is_sure = is_sure or (self._is_sure and bool(self._causes))
        self._causes.add(cause)
        self._late.changed(cause)
        self._steps, self._queued = [], 0
        if is_sure and cause not in self._tried:
            self._due = cause

    def expect_hand(self) -> None:
        """A lamp was turned by hand, at some time before now. That tells nothing of a delay."""
        self.expect(LIGHT)
        self._late, self._is_by_hand = LateSteps(), True

    def exposed(self, cause: str, exposure: float) -> None:
        """The exposure is set with the lamp on. Over a wide range, that must show too."""
        self._exposures = min(self._exposures[0], exposure), max(self._exposures[1], exposure)
        if self._exposures[1] > SURE_RANGE * self._exposures[0] and cause not in self._tried:
            self._due = cause

    def is_fresh(self, frame: Numbers, was_queued: bool = False) -> bool:
        """Every frame must pass here, in order. One that came at once had waited in a queue."""
        sample = frame.ravel()[:: frame.size // SAMPLE_PIXELS | 1].astype(float)
        now = np.array([sample.mean(), sample.std()])
        before, self._last = self._last, now
        if before is None:
            return True
        self._late.see(before, now, self._causes)
        if self._late.fault and (self._causes or not self._has_refused):
            self._causes, self._has_refused = set(), True
            raise DriverError(self._late.fault)
        step = now - before
        if not self._causes:
            self._quiet.append(np.abs(step))
            return True
        if not self._steps:
            self._began_s = time.monotonic()
        self._steps.append(step)
        self._queued = len(self._steps) if was_queued else self._queued
        if fresh := self._has_settled():
            self._causes.clear()
            self._quiet.extend(map(np.abs, self._steps[1:][-1:]))
        return fresh

    def _has_settled(self) -> bool:
        seen, least = len(self._steps), max(self.longest or 0, self._queued)
        if self._declared is not None:
            return seen > self._declared
        if seen <= min(least, MAX_DELAY_FRAMES):
            return False
        known = self._causes <= self.delays.keys()
        delay = self._delay_seen(CLEAR_RATIO if known else FIRST_RATIO)
        tired = seen > PATIENCE_FRAMES and time.monotonic() > self._began_s + PATIENCE_S
        if self._is_overdue(delay) and not tired:
            return False
        if delay is not None:
            settled = seen > min(delay, MAX_DELAY_FRAMES) + (1 if known else 3)
        elif known and not self._is_sure:
            settled = seen > min(2 * least, MAX_DELAY_FRAMES) + 4
        else:
            settled = tired or seen > MAX_DELAY_FRAMES + 4
        if not settled:
            return False
        if delay is not None and len(self._causes) == 1:
            self._tried |= self._causes
        elif self._due is not None and (delay is None or self._due == LIGHT):
            self._tried.add(self._due)
        self._due = None
        # Of changes that were made together, one step may hide another.
        unshown = self._causes if delay is None else self._causes - self._tried
        self._late.doubt(unshown - {LIGHT} if self._is_by_hand else unshown)
        if delay is None and not (known and not self._is_sure):
            delay = self.longest
        if delay is not None:
            self.delays |= {c: max(delay, self.delays.get(c, 0)) for c in self._causes}
        return True

    def _is_overdue(self, delay: int | None) -> bool:
        if self._due is None:
            return False
        if (delay or 0) > MAX_DELAY_FRAMES + 3:
            self._late.refuse(self._due)
            return True
        if delay is None:
            return len(self._steps) < LATEST_FRAMES
        # A fall is not the first light: it is the lamp going off at the start.
        lags = [each.delay for each in self._late.suspects if each.cause == self._due == LIGHT]
        return bool(lags) and self._late.fell and len(self._steps) < max(lags) + 3

    def _delay_seen(self, ratio: float) -> int | None:
        """The number of frames before the first that holds all of the change."""
        found = []
        for signed, quiet in zip(np.array(self._steps).T, np.array(self._quiet).T, strict=True):
            peak = int((steps := np.abs(signed)).argmax())
            others = np.sort(np.delete(steps, peak))
            (usual,) = quantiles(np.concatenate([quiet, others]), [USUAL_QUANTILE])
            if len(others) > 1:  # Flicker grows with the signal, so earlier frames may have less.
                usual = max(usual, others[(len(others) - 1) // 2])
            if steps[peak] > ratio * usual:
                onwards = signed[peak:] * np.sign(signed[peak])
                is_part = onwards > max(PART_SHARE * steps[peak], CLEAR_RATIO * usual / 2)
                found.append(peak + int(np.append(is_part, False).argmin()) - 1)
        return max(found, default=None)
