"""The CPU back end. An image stays in one core's cache, and a large one is shared out by rows."""

from gpucodec.backends.cpu.backend import CpuBackend
from gpucodec.backends.cpu.worker import CpuWorker

__all__ = ["CpuBackend", "CpuWorker"]
