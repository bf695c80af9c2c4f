"""Codecs made of stages, whose files record their recipe."""

from gpucodec.codecs.pipeline.codec import Pipeline

__all__ = ["Pipeline"]
