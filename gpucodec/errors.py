"""The exceptions that gpucodec raises."""


class CodecError(ValueError):
    """The base of every error about an image, a file, or what was asked of them."""


class TruncatedError(CodecError):
    """The data ends before it is complete."""


class CorruptError(CodecError):
    """The data breaks the rules of its format, or fails its checksum."""


class UnsupportedError(CodecError):
    """The data may be sound, but is of a kind or size that is not handled."""


class TooLargeError(UnsupportedError):
    """The image is over `max_pixels`."""


class OptionError(CodecError):
    """An option is out of range, or contradicts another."""


class DeviceError(RuntimeError):
    """The GPU that was asked for cannot be used."""
