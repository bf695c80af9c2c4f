"""Times each stage and codec, the CPU against the GPU."""

from gpucodec.study.benchmark.measuring import bench

__all__ = ["bench"]
