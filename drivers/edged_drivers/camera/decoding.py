"""All use of PyAV: opening a camera or a file, and turning its frames into arrays."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import VideoReformatter
from numpy.typing import NDArray

from edged_drivers.camera.geometry import Image
from edged_drivers.camera.settings import LONGEST_SIDE, CameraSettings, Channel
from edged_drivers.errors import SetupError
from edged_drivers.shared.connecting.credentials import read_password
from edged_drivers.shared.connecting.permissions import permission_advice

USUAL_FRAME_RATE = 25.0
# Formats whose first plane is grey or luma, a byte or a little-endian word for each pixel.
_PLANE_OF_BYTES = re.compile(r"gray|yuv[aj]?4\d\dp|nv(12|21|16|24|42)")
_PLANE_OF_WORDS = re.compile(r"(gray|yuva?4\d\dp)(9|1\d)le")
# "explode" makes damage an error; otherwise the decoder paints over it with believable pixels.
_DECODER_OPTIONS = {"err_detect": "crccheck+explode", "max_pixels": str(LONGEST_SIDE**2)}
# Frames read while the stream is analysed would come late, in a burst.
_LIVE_OPTIONS = {"analyzeduration": "500000", "fpsprobesize": "0"}
# PyAV 18 fails on metadata that is not UTF-8 unless told otherwise. 19 needs no telling, and has no such argument.
_ANY_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
_ADVICE = {
    errno.EACCES: "let the daemon's user read it",
    errno.EBUSY: "another program holds it",
    errno.EINVAL: "check `width`, `height` and `pixel_format`",
    errno.ENOENT: "check its name, and that it is plugged in",
}


class Frame(NamedTuple):
    image: Image | None
    """None where the stream was damaged."""
    seconds: float | None
    """Its place in the stream."""


class VideoError(Exception):
    """A failure in plain words. PyAV's own errors hold the URL, password and all."""


@contextmanager
def open_camera(settings: CameraSettings) -> Iterator[InputContainer]:
    kind, options = None, dict(_LIVE_OPTIONS)
    timeout = None if settings.file else settings.timeout  # it is checked in Python, at every read
    if settings.url is not None:
        address = _with_credentials(settings, settings.url.get_secret_value())
        options |= {"rtsp_transport": settings.transport, "allowed_media_types": "video"}
    elif settings.device is not None:
        address, kind = str(settings.device), "v4l2"
        options["video_size"] = f"{settings.width}x{settings.height}"
        asked = {"input_format": settings.pixel_format, "framerate": settings.frame_rate}
        options |= {key: str(value) for key, value in asked.items() if value}
    else:
        address, options = f"file:{settings.file}", {}
    try:
        with av.open(
            address, "r", kind, container_options=options, timeout=timeout, **_ANY_METADATA
        ) as container:
            if not container.streams.video or container.streams.video[0].codec_context is None:
                raise VideoError("it holds no video that can be decoded")
            yield container
    except av.FFmpegError as error:
        raise VideoError(_explain(error, settings.device)) from None


@contextmanager
def open_file(path: Path) -> Iterator[InputContainer]:
    try:
        with open_camera(CameraSettings(file=path)) as container:
            yield container
    except VideoError as error:
        raise SetupError(f"{path} cannot be read as a video or an image: {error}") from None


def _with_credentials(settings: CameraSettings, url: str) -> str:
    if not settings.username:
        return url
    user, password = quote(settings.username, safe=""), quote(read_password(settings) or b"", safe="")
    return url.replace("://", f"://{user}:{password}@", 1)


def _explain(error: av.FFmpegError, device: Path | None) -> str:
    if isinstance(error, av.error.HTTPUnauthorizedError | av.error.HTTPForbiddenError):
        return "it refused the credentials; check `username` and the password"
    if isinstance(error, av.error.HTTPNotFoundError):
        return "it has no such stream; check the path in `url`"
    if isinstance(error, av.error.ExitError):
        return "it sent nothing within `timeout`"
    if isinstance(error, av.error.InvalidDataError):
        return "its data is damaged, cut short or not video"
    cause = str(error.strerror).lower()
    if device and error.errno in (errno.EACCES, errno.EPERM):
        return f"{cause}; {permission_advice(error.errno, device, 'video')}"
    return f"{cause}; {_ADVICE[error.errno]}" if error.errno in _ADVICE else cause


def frame_period(container: InputContainer) -> float:
    stream = container.streams.video[0]
    return 1 / float(stream.guessed_rate or stream.average_rate or USUAL_FRAME_RATE)


def has_camera_clock(container: InputContainer) -> bool:
    """Whether frame times are the camera's own. For MJPEG over HTTP, FFmpeg invents them."""
    return container.format.name == "rtsp" or "v4l2" in container.format.name


def file_size(path: Path) -> tuple[int, int]:
    """The width and height of a file's frames."""
    with open_file(path) as container:
        decoder = container.streams.video[0].codec_context
        if not 0 < min(decoder.width, decoder.height) <= max(decoder.width, decoder.height) <= LONGEST_SIDE:
            raise VideoError(f"its frames have no size, or a side of more than {LONGEST_SIDE} pixels")
        return decoder.width, decoder.height


def frames(container: InputContainer, channel: Channel) -> Iterator[Frame]:
    """Every frame. Those from a damaged one to the next key frame are built on it, so have no image."""
    stream = container.streams.video[0]
    stream.codec_context.options = dict(_DECODER_OPTIONS)
    stream.codec_context.thread_count = 1
    reformatter, damaged = VideoReformatter(), False
    packets = container.demux(stream)
    for packet in map(detached, packets) if "v4l2" in container.format.name else packets:
        damaged |= packet.is_corrupt
        try:
            decoded = packet.decode()
        except av.FFmpegError:
            damaged = True
            yield Frame(None, None)
            continue
        for frame in decoded:
            damaged = frame.is_corrupt or packet.is_corrupt or (damaged and not frame.key_frame)
            yield Frame(None if damaged else _to_image(frame, channel, reformatter), frame.time)


def detached(packet: "av.Packet[av.VideoStream]") -> "av.Packet[av.VideoStream]":
    """A copy. V4L2's packets, and raw frames made of them, lie in buffers that closing the device unmaps."""
    if not packet.size:
        return packet
    copy: av.Packet[Any] = av.Packet(packet.size)
    copy.update(packet)  # type: ignore[arg-type, unused-ignore]
    copy.stream, copy.time_base, copy.pts, copy.dts = packet.stream, packet.time_base, packet.pts, packet.dts
    copy.is_keyframe, copy.is_corrupt = packet.is_keyframe, packet.is_corrupt
    return copy


def _to_image(frame: av.VideoFrame, channel: Channel, reformatter: VideoReformatter) -> Image:
    """Grey and luma come as stored, with no copy and no change of range."""
    name = frame.format.name
    if channel == "grey":
        if _PLANE_OF_BYTES.fullmatch(name):
            return _first_plane(frame, "u1")[:, : frame.width]
        if _PLANE_OF_WORDS.fullmatch(name):
            return _first_plane(frame, "<u2")[:, : frame.width]
        if name in ("yuyv422", "uyvy422"):
            return _first_plane(frame, "u1")[:, name.index("y") : 2 * frame.width : 2]
    deep = max(component.bits for component in frame.format.components) > 8
    if channel == "grey":
        grey = reformatter.reformat(frame, format="gray16le" if deep else "gray", threads=1)
        return _to_image(grey, channel, reformatter)
    colour = reformatter.reformat(frame, format="rgb48le" if deep else "rgb24", threads=1)
    first = ("red", "green", "blue").index(channel)
    return _first_plane(colour, "<u2" if deep else "u1")[:, first : 3 * frame.width : 3]


def _first_plane(frame: av.VideoFrame, dtype: str) -> Image:
    """Rows with their padding."""
    plane = frame.planes[0]
    if plane.line_size < 0:  # stored bottom row first, as in AVI
        return _first_plane(av.VideoFrame.from_ndarray(frame.to_ndarray(), frame.format.name), dtype)
    size = np.dtype(dtype).itemsize
    shape = (frame.height, plane.line_size // size)
    return np.ndarray(shape, dtype, memoryview(plane), strides=(plane.line_size, size))


def first_frame_rgba(path: Path) -> NDArray[np.uint8]:
    file_size(path)
    with open_file(path) as container:
        for frame in container.decode(video=0):
            return np.asarray(frame.to_ndarray(format="rgba", threads=1), np.uint8)
        raise VideoError("it holds no picture")
