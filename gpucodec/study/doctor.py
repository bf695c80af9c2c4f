"""What this machine is, and whether its GPUs work."""

import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Any

import gpucodec
from gpucodec import api, native
from gpucodec.backends.cuda import devices, diagnosis
from gpucodec.backends.threads import thread_count
from gpucodec.errors import DeviceError


def describe() -> dict[str, Any]:
    """Versions and the processor."""
    listing = Path("/proc/cpuinfo")
    model = (
        re.search(r"model name\s*: (.*)", listing.read_text(errors="replace"))
        if listing.exists()
        else None
    )
    return {
        "gpucodec": gpucodec.__version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("numpy", "pillow", "imagecodecs")},
        "system": f"{platform.system()} {platform.machine()}",
        "processor": model[1] if model else platform.processor(),
        "instruction_set": native.INSTRUCTION_SET,
        "threads": thread_count(None),
    }


def gpu_name(device: str) -> str:
    """Of "cuda:N"."""
    return devices.describe(int(device.partition(":")[2]))


def _in_full(device: str) -> tuple[dict[str, str], bool]:
    from gpucodec.study import device_checks

    summary, faults = device_checks.run(int(device.partition(":")[2]))
    failed = {f"{device} FAILED {name}": fault for name, fault in faults.items()}
    return {f"{device} in full": summary, **failed}, not faults


def diagnose(full: bool = False) -> tuple[dict[str, Any], bool]:
    """The facts, with each GPU's checks; and False if a GPU cannot be used, or failed one."""
    driver, installed = diagnosis.driver_version(), diagnosis.installed_cupy()
    facts = describe() | {
        "nvidia_driver": "CUDA {}.{}".format(*driver) if driver else "none",
        "cupy": ", ".join(map(" ".join, installed.items())) or "not installed",
    }
    passed, sound = [], True
    try:
        for device in (f"cuda:{index}" for index in range(devices.count())):
            try:
                api.select(device, 0)
                facts[device] = f"{gpu_name(device)}; self-check passed"
            except DeviceError as error:
                facts[device] = f"{gpu_name(device)}; {error}"
            passed.append(facts[device].endswith("passed"))
            if full and passed[-1]:
                results, agrees = _in_full(device)
                facts, sound = facts | results, sound and agrees
    except DeviceError as error:
        facts["gpu"] = (
            f"none, so the CPU is used and no self-check ran: {str(error).partition('; run')[0]}"
        )
    if remedy := diagnosis.advice(driver, installed, bool(passed) and all(passed)):
        facts["to_fix"] = remedy
    return facts, sound and all(passed) and bool(passed or not (driver or full))
