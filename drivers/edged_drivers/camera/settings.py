"""The keys of a camera source, and of a named region in its frame."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from edged_drivers.contract import Point
from edged_drivers.settings import ConfigPath, PositiveDuration
from edged_drivers.shared.connecting.credentials import Credentials

LONGEST_SIDE = 8192
SCHEMES = ("rtsp", "rtsps", "http", "https", "tcp", "udp")

Channel = Literal["grey", "red", "green", "blue"]
Reduction = Literal["mean", "max"]
Normalisation = Literal["none", "subtract", "divide"]
Position = Annotated[int, Field(ge=0, lt=LONGEST_SIDE, strict=True)]
Length = Annotated[int, Field(ge=1, le=LONGEST_SIDE, strict=True)]


class Region(Point):
    box: tuple[Position, Position, Length, Length]
    """x, y, width and height in pixels, from the top left."""
    reduce: Reduction | None = None
    """Default: the source's."""

    @field_validator("box", mode="before")
    @classmethod
    def _read_box(cls, box: Any) -> Any:
        if isinstance(box, str):  # from a sensor list in CSV
            box = [int(word) if word.isdecimal() else word for word in re.findall(r"[^][\s,;]+", box[:100])]
        if not (isinstance(box, list | tuple) and len(box) == 4):
            raise ValueError("write [x, y, width, height], in pixels from the top left")
        return box


class CameraSettings(Credentials):
    device: ConfigPath | None = None
    """A V4L2 camera, best by its /dev/v4l/by-id link."""
    url: SecretStr | None = None
    """A stream. Only its host is ever shown, since some cameras take a password in the path."""
    file: ConfigPath | None = None
    """A video file."""
    width: Length | None = None
    height: Length | None = None
    """The frame's size. Only a file may go without."""

    pixels: bool = False
    """Make every pixel a sensor."""
    cell: tuple[Length, Length] | None = None
    """Make every cell of a grid a sensor: a side in pixels, or [width, height]."""
    mask: ConfigPath | None = None
    """An image of the frame, light where pixels or cells are wanted."""
    prefix: str = Field("", pattern=r"^([A-Za-z][A-Za-z0-9_-]{0,19})?$")
    """Begins the names of pixels and cells, to tell two cameras apart."""
    reduce: Reduction = "mean"
    channel: Channel = "grey"
    normalise: Normalisation = "none"
    """Take out the frame's overall level, so that a scene that brightens as a whole is no hot spot."""

    timeout: PositiveDuration = Field(5.0, le=3600)
    """With no frame for this long, the camera is out."""
    skip_repeats: bool | None = None
    """Pass over a frame that equals the one before. Default: true for a `device`."""
    pixel_format: str | None = None
    """What to ask of a `device`, by FFmpeg's name: "gray16le", "yuyv422", "mjpeg"."""
    frame_rate: float | None = Field(None, gt=0, le=10_000)
    """What to ask of a `device`."""
    transport: Literal["tcp", "udp"] = "tcp"
    """For RTSP."""
    play: Literal["paced", "frame-by-frame"] = "paced"
    """A `file` plays at its own rate, or one frame a cycle."""
    loop: bool = False
    """Begin a `file` again at its end."""

    @field_validator("cell", mode="before")
    @classmethod
    def _square(cls, cell: Any) -> Any:
        if isinstance(cell, int):
            return cell, cell
        if not (isinstance(cell, list | tuple) and len(cell) == 2):
            raise ValueError("write a side in pixels, as in 8, or a width and height, as in [16, 9]")
        return cell

    @field_validator("channel", mode="before")
    @classmethod
    def _spell_grey(cls, channel: Any) -> Any:
        return "grey" if channel == "gray" else channel

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            valid = parts.scheme in SCHEMES and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise ValueError(
                f'write a stream as "rtsp://host/path" (or {", ".join(SCHEMES[1:])}); '
                "a local camera is a `device`, and a video a `file`"
            )
        return url

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if sum(key is not None for key in (self.device, self.url, self.file)) != 1:
            raise ValueError("give exactly one of `device`, `url` and `file`")
        if (self.width is None) != (self.height is None) or not (self.width or self.file):
            raise ValueError("give the frame's `width` and `height`; `edged probe` says if they are wrong")
        if self.pixels and self.cell:
            raise ValueError("give `pixels` or `cell`, not both")
        if self.mask and not self.cell_size:
            raise ValueError("`mask` limits pixels or cells; add `pixels = true` or `cell`")
        belongs = {"pixel_format": "device", "frame_rate": "device", "play": "file", "loop": "file"}
        for key, kind in (belongs | {"transport": "url", "username": "url"}).items():
            if key in self.model_fields_set and getattr(self, kind) is None:
                raise ValueError(f"`{key}` applies only to a `{kind}`")
        return self

    @property
    def cell_size(self) -> tuple[int, int] | None:
        return (1, 1) if self.pixels else self.cell

    @property
    def public_name(self) -> str:
        """What to call the camera in a message."""
        if self.url is None:
            return str(self.device or self.file)
        parts = urlsplit(self.url.get_secret_value())
        return f"{parts.scheme}://{parts.netloc}"
