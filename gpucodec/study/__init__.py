"""Studies of rate, distortion and sparsity, and benchmarks of the GPU against the CPU."""

from gpucodec.study.benchmark import bench
from gpucodec.study.running import Study, run
from gpucodec.study.sweeps import METHODS

__all__ = ["METHODS", "Study", "bench", "run"]
