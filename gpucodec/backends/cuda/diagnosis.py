"""What is installed for CUDA, and what should be. It works without CuPy."""

import ctypes
from importlib import metadata


def driver_version() -> tuple[int, int] | None:
    """The newest CUDA that the NVIDIA driver supports; None if there is no driver."""
    version = ctypes.c_int()
    try:
        ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    except OSError:
        return None
    return (version.value // 1000, version.value % 1000 // 10) if version.value else None


def matching_extra(driver: tuple[int, int] | None) -> str | None:
    """The extra of this package that suits a driver."""
    return f"cuda{min(driver[0], 13)}" if driver and driver[0] >= 12 else None


def installed_cupy() -> dict[str, str]:
    """The version of each CuPy distribution."""
    found = (
        (str(d.metadata["Name"]).lower().replace("_", "-"), d.version)
        for d in metadata.distributions()
    )
    return {
        name: version for name, version in found if name == "cupy" or name.startswith("cupy-cuda")
    }


def advice(driver: tuple[int, int] | None, installed: dict[str, str], works: bool) -> str | None:
    """What to do to get a working GPU path, if anything."""
    if works:
        return None
    extra = matching_extra(driver)
    if driver is None:
        return (
            "For a GPU, install the NVIDIA driver, then: pip install 'cupy-cuda13x[ctk]>=14' "
            "(cupy-cuda12x for a CUDA 12 driver)"
        )
    if extra is None:
        return "The NVIDIA driver is too old: CUDA 12 or later is needed"
    wanted = f"cupy-{extra}x"
    removal = (
        f"pip uninstall -y {' '.join(sorted(installed))} && " if installed.keys() - {wanted} else ""
    )
    return f"{removal}pip install '{wanted}[ctk]>=14'"


if __name__ == "__main__":  # For the Makefile, before anything is installed.
    print(matching_extra(driver_version()) or "")
