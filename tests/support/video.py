"""Writing real video files and mask images."""

import av
import numpy as np


def write_video(path, images, rate=25, codec="ffv1", stored_as=None, options=None):
    """Grey images of 8 or 16 bits, or RGB ones. The default codec is lossless."""
    with av.open(str(path), "w") as container:
        stream = None
        for image in images:
            given_as = "rgb24" if image.ndim == 3 else "gray16le" if image.dtype == np.uint16 else "gray"
            if stream is None:
                stream = container.add_stream(codec, rate=rate, options=options)
                stream.codec_context.height, stream.codec_context.width = image.shape[:2]
                stream.codec_context.pix_fmt = stored_as or given_as
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, given_as)))
        container.mux(stream.encode())
    return path


def write_image(path, image):
    return write_video(path, [image.astype(np.uint8)], codec="png")


def thermal_frames(count, onset, spot, heat=2.0, seed=0, width=121, height=71):
    """A warm part on a cooler bed, in hundredths of a kelvin, with independent noise.

    From frame `onset` a Gaussian hot spot at `spot` (x, y) peaks at `heat` standard deviations of the noise.
    """
    random, noise = np.random.default_rng(seed), 8.0
    y, x = np.mgrid[:height, :width]
    scene = 29_500 + 3_000 * np.exp(-(((x - width / 2) / width) ** 2 + ((y - height / 2) / height) ** 2) * 8)
    glow = heat * noise * np.exp(-((x - spot[0]) ** 2 + (y - spot[1]) ** 2) / (2 * 2.5**2))
    for number in range(count):
        yield np.rint(random.normal(scene + glow * (number >= onset), noise)).astype(np.uint16)


def centre_of(place):
    """The x and y of the middle of an alarm's place."""
    return place["x"] + (place["width"] - 1) / 2, place["y"] + (place["height"] - 1) / 2
