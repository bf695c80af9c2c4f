"""Where finished files go: one for each source, or into tar shards."""

from gpucodec.dataset.outputs.files import Files
from gpucodec.dataset.outputs.shards import Shards
from gpucodec.dataset.outputs.writer import Change, Writer

__all__ = ["Change", "Files", "Shards", "Writer"]
