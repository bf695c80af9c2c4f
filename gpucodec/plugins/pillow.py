"""Lets Pillow open and save .gpc files, once gpucodec is imported.

`Image.save` takes `codec=`, or `quality=`, `psnr=`, `bpp=` or `lossless=True`, and `icc_profile=`
and `exif=`. The codecs themselves are imported on first use.
"""

from typing import IO, Any

from PIL import Image, ImageFile

from gpucodec.errors import CodecError


class GpcImageFile(ImageFile.ImageFile):
    """Decodes when opened. Pillow has no mode for deep colour: that is cut to eight bits."""

    format = "GPC"
    format_description = "gpucodec"

    def _open(self) -> None:
        from gpucodec.api import reading

        assert self.fp is not None
        limit = Image.MAX_IMAGE_PIXELS
        try:
            picture = reading.read_picture(self.fp.read(), 2 * limit if limit else None)
            self._image: Image.Image | None = _to_pillow(picture)
        except CodecError as error:
            raise OSError(f"cannot read the .gpc file: {error}") from error
        self._mode, self._size, self.palette = (
            self._image.mode,
            self._image.size,
            self._image.palette,
        )
        self.info.update(
            {
                k: v
                for k, v in (
                    ("icc_profile", picture.icc),
                    ("exif", picture.exif),
                    ("xmp", picture.xmp),
                )
                if v
            }
        )
        if self._exclusive_fp:
            self.fp.close()

    def load(self) -> Any:
        if self._image is not None:
            self._image.load()
            self.im, self._image, self.readonly = self._image.copy().im, None, 0
        return Image.Image.load(self)


def _to_pillow(picture: Any) -> Image.Image:
    pixels = picture.pixels
    if picture.frames > 1:
        raise CodecError("it has several frames; use gpucodec.imread")
    if picture.palette is not None and picture.palette.dtype == picture.samples.dtype == "uint8":
        image = Image.fromarray(picture.samples)
        image.putpalette(picture.palette.tobytes(), "RGBA"[: picture.palette.shape[1]])
        return image
    if pixels.shape[2:] == (1,):
        pixels = pixels[..., 0]
    if pixels.ndim == 3 and pixels.dtype == "uint16":
        pixels = (pixels >> 8).astype("uint8")
    try:
        return Image.fromarray(pixels > 0 if picture.bilevel else pixels)
    except TypeError:
        raise CodecError(
            f"Pillow has no mode for {pixels.dtype} of shape {pixels.shape}; use gpucodec.imread"
        ) from None


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    from dataclasses import replace

    from gpucodec.api import metadata
    from gpucodec.codecs.lossless import Lossless
    from gpucodec.codecs.wavelet import Wavelet
    from gpucodec.formats.common import from_pillow

    options = image.encoderinfo
    targets = {name: options[name] for name in ("quality", "psnr", "bpp") if name in options}
    codec = options.get("codec") or (Lossless() if options.get("lossless") else Wavelet(**targets))
    exif = options.get("exif") or b""
    exif = (exif.tobytes() if isinstance(exif, Image.Exif) else exif).removeprefix(b"Exif\0\0")
    icc = options.get("icc_profile", image.info.get("icc_profile")) or b""
    if image.mode in ("CMYK", "YCbCr", "HSV", "LAB", "RGBX"):
        image, icc = image.convert("RGB"), b""
    picture = replace(from_pillow(image), icc=icc, exif=exif).upright()
    file.write(metadata.encode_pictures([picture], [metadata.Coding(codec)], "auto", None)[0].data)


def register() -> None:
    """Tell Pillow about the format."""
    Image.register_open("GPC", GpcImageFile, lambda prefix: prefix[:4] == b"\x89GPC")
    Image.register_save("GPC", _save)
    Image.register_extension("GPC", ".gpc")
