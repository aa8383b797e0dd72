"""Decoding on a thread of its own, which is replaced when it fails or hangs."""

import asyncio
import math
import threading
import time
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from edged_drivers.camera import decoding
from edged_drivers.camera.geometry import Image
from edged_drivers.camera.settings import CameraSettings
from edged_drivers.errors import SetupError
from edged_drivers.shared.connecting.backoff import Backoff

MOST_FRAMES_AHEAD = 16
MOST_PIXELS_AHEAD = 4_000_000
MOST_HUNG_THREADS = 4
HUNG_AFTER_TIMEOUTS = 3
"""Opening may take two timeouts and the first frame a third, before PyAV gives up by itself."""
LONGEST_WAIT_TO_REOPEN = 10.0
CLOCK_DRIFT = 0.002


class Shot(NamedTuple):
    image: Image | None
    """None for a damaged frame of a file that is played frame by frame."""
    taken: float


class Lag:
    """How much later than its promptest frame a live stream's frames come, by their own timestamps."""

    def __init__(self) -> None:
        self._seconds = math.inf
        self._offset = 0.0

    def of(self, seconds: float, now: float) -> float:
        step, self._seconds = seconds - self._seconds, seconds
        offset = now - seconds
        self._offset = min(offset, self._offset + CLOCK_DRIFT * step) if step > 0 else offset
        return offset - self._offset


class Feed:
    """Holds the newest frame; or, frame by frame, the next few in order."""

    def __init__(self, settings: CameraSettings, width: int, height: int) -> None:
        self._settings = settings
        self._shape = (height, width)
        self.in_order = settings.play == "frame-by-frame"
        self.counters = Counter(
            frames=0, skipped=0, repeated=0, damaged=0, wrong_size=0, behind=0, restarts=0
        )
        self.last_frame = time.monotonic()
        self.picture: Image | None = None
        self.failure: str | None = None
        """What went wrong since the last good frame."""
        self.wrong_size: tuple[int, int] | None = None
        self.ended = False
        self._shots: deque[Shot] = deque()
        self._ahead = min(max(MOST_PIXELS_AHEAD // (width * height), 2), MOST_FRAMES_AHEAD)
        self._room = threading.Condition()
        self._progress = time.monotonic()
        self._threads: list[threading.Thread] = []
        self._backoff = Backoff(cap=LONGEST_WAIT_TO_REOPEN)

    def has_shot(self) -> bool:
        with self._room:
            if self._shots and not self.in_order:
                return time.monotonic() - self._shots[0].taken <= self._settings.timeout
            return bool(self._shots)

    def take(self) -> Shot | None:
        with self._room:
            if not self.has_shot():
                return None
            # Waking a thread costs more than decoding a small frame, so it is woken for several.
            if len(self._shots) <= self._ahead // 2:
                self._room.notify_all()
            self._progress = time.monotonic()
            return self._shots.popleft()

    async def run(self) -> None:
        """Keep one decoder going, until cancelled or the file ends."""
        while not self.ended:
            # Python cannot end a thread that is stuck in C, so it is disowned, and their number bounded.
            self._threads = [thread for thread in self._threads if thread.is_alive()]
            if len(self._threads) < MOST_HUNG_THREADS:
                await self._watch_one_decoder()
            else:
                self.failure = "the decoder hangs at every attempt; replug the camera, or restart edged"
            await asyncio.sleep(self._backoff.fail())
            self.counters["restarts"] += not self.ended

    def join(self, seconds: float) -> None:
        """After `run` is cancelled, give the decoder time to release the device."""
        if self._threads:
            self._threads[-1].join(seconds)

    async def _watch_one_decoder(self) -> None:
        stop = threading.Event()
        thread = threading.Thread(target=self._decode, args=[stop], name="camera", daemon=True)
        self._threads.append(thread)
        self._progress = time.monotonic()
        thread.start()
        try:
            while thread.is_alive():
                await asyncio.sleep(min(0.25, self._settings.timeout / 4))
                held_back = self.in_order and self._shots
                idle = time.monotonic() - self._progress
                if idle > HUNG_AFTER_TIMEOUTS * self._settings.timeout and not held_back:
                    self.failure = self.failure or "the decoder hung"
                    return
        finally:
            with self._room:
                stop.set()
                self._room.notify_all()

    def _decode(self, stop: threading.Event) -> None:
        try:
            while self._play_once(stop) and self._settings.loop:
                pass
            failure = "the stream ended"
        except (decoding.VideoError, SetupError) as error:
            failure = str(error)
        except Exception as error:
            failure = f"decoding failed with {type(error).__name__}"  # its text may hold the URL
        else:
            self.ended |= self._settings.file is not None and not stop.is_set()
        if not stop.is_set():
            self.failure = failure

    def _play_once(self, stop: threading.Event) -> bool:
        """Return whether the video had frames, and was played to its end."""
        paced = self._settings.file is not None and not self.in_order
        count, due, previous = 0, time.monotonic(), None
        with decoding.open_camera(self._settings) as container:
            period = decoding.frame_period(container)
            lag = Lag() if decoding.has_camera_clock(container) else None
            for image, seconds in decoding.frames(container, self._settings.channel):
                count += 1
                if lag and seconds is not None and lag.of(seconds, time.monotonic()) > self._settings.timeout:
                    self.counters["behind"] += 1  # reopening drops the backlog
                    raise decoding.VideoError("decoding fell behind; lower the camera's rate or size")
                if paced:
                    gap = period if seconds is None or previous is None else seconds - previous
                    due += min(gap if gap > 0 else period, self._settings.timeout / 2)
                    previous = seconds
                    stop.wait(due - time.monotonic())
                with self._room:
                    while self.in_order and len(self._shots) >= self._ahead and not stop.is_set():
                        self._room.wait()
                    if stop.is_set():
                        return False
                    self._deliver(image)
        return count > 0

    def _deliver(self, image: Image | None) -> None:
        now = self._progress = time.monotonic()
        if image is None:
            self.counters["damaged"] += 1
            self.failure = "its frames are damaged; check the network, and prefer TCP"
            if self.in_order:
                self._shots.append(Shot(None, now))
        elif image.shape != self._shape:
            self.counters["wrong_size"] += 1
            self.wrong_size = (image.shape[1], image.shape[0])
            if not self.in_order:
                self._shots.clear()
        elif self._is_repeat(image):
            self.counters["repeated"] += 1
            self.failure = "its picture is frozen; restart it, or set `skip_repeats = false`"
            self.wrong_size = None
        else:
            self.counters["frames"] += 1
            if self._shots and not self.in_order:
                self.counters["skipped"] += 1
                self._shots.clear()
            self._shots.append(Shot(image, now))
            self.picture, self.last_frame = image, now
            self.failure = self.wrong_size = None
            self._backoff.reset()

    def _is_repeat(self, image: Image) -> bool:
        # Some thermal cameras send each frame three times; its noise would count as three readings.
        skip = self._settings.skip_repeats
        if skip is None:
            skip = self._settings.device is not None
        return skip and self.picture is not None and np.array_equal(image, self.picture)
