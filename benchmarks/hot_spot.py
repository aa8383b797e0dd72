"""The real daemon on a generated 121x71, 16-bit thermal video, at 300 frames a second and 200 pixels a frame."""

import math
import tempfile
import time
from pathlib import Path

import psutil

from tests.support.daemon import Daemon, config_text, edged, toml_tables
from tests.support.mosquitto import Mosquitto, Subscriber
from tests.support.video import centre_of, thermal_frames, write_video

RATE, BUDGET = 300, 200
LEARNED, HEALTHY, HOT = 600, 6000, 4500  # frames
STRETCHES = {
    "healthy": HEALTHY - RATE,
    "the hot spot's first four seconds": HEALTHY + 4 * RATE,
    "its next ten": HEALTHY + HOT - RATE,
}
SPOT = (83, 27)
PATCHES = [32, 19]
CODECS = {"uncompressed, as from a camera": "rawvideo", "FFV1": "ffv1"}


def watch(folder: Path, video: Path, model: Path) -> None:
    monitor = {"cycle": f"{1000 / RATE:.4f}ms", "budget": BUDGET, "model": str(model)}
    camera = {"driver": "camera", "file": str(video), "pixels": True, "play": "frame-by-frame"}
    with Mosquitto(folder) as broker, Subscriber(broker) as subscriber:
        text = config_text(monitor, {"thermal": camera}, mqtt={"url": broker.url})
        text += toml_tables("[[patterns]]", [{"kind": "splines", "patches": PATCHES}])
        with Daemon(folder / video.stem, text) as daemon:
            process = psutil.Process(daemon.process.pid)

            def reach(frame: int) -> tuple[int, float, float]:
                while (cycle := daemon.status()["cycle"]) < frame:
                    time.sleep(0.5)
                return cycle, time.monotonic(), sum(process.cpu_times()[:2])

            marks = [reach(frame) for frame in (RATE, *STRETCHES.values())]
            resident = process.memory_info().rss / 1e6
        events = [event for event in subscriber.documents("/events") if event["kind"] == "process"]

    for label, start, end in zip(STRETCHES, marks, marks[1:], strict=False):
        frames, seconds, cpu = (after - before for before, after in zip(start, end, strict=True))
        print(
            f"  {label}: {frames / seconds:.0f} frames a second, "
            f"{cpu / frames * RATE:.0%} of a core at {RATE}"
        )
    raised = [event["cycle"] - HEALTHY for event in events if event["event"] == "raised"]
    print(f"  {resident:.0f} MB resident; alarms raised at {raised} frames from the onset")
    for event in events:
        distance = math.dist(centre_of(event["place"]), SPOT)
        print(f"  {event['cycle'] - HEALTHY:+}: {event['message']} ({distance:.1f} pixels from the spot)")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        healthy = write_video(
            folder / "healthy.nut", thermal_frames(LEARNED, LEARNED, SPOT), RATE, "rawvideo"
        )
        edged("fit", "--healthy", healthy, "--out", folder / "bed.model")
        for label, codec in CODECS.items():
            frames = thermal_frames(HEALTHY + HOT, HEALTHY, SPOT, seed=1)
            print(label, flush=True)
            watch(folder, write_video(folder / f"{codec}.nut", frames, RATE, codec), folder / "bed.model")


if __name__ == "__main__":
    main()
