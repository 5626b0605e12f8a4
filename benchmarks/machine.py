"""The hardware and versions that the figures belong to."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

PACKAGES = ["rtdsim", "numpy", "scipy", "libroadrunner", "control", "cantera", "jitcdde", "rtdpy"]


def describe() -> dict[str, str]:
    return {
        "processor": f"{_processor()}, {os.cpu_count()} logical cores, one BLAS thread",
        "memory": f"{os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES') / 1e9:.0f} GB",
        "load at the start": f"{os.getloadavg()[0]:.2f}",
        "system": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "packages": ", ".join(f"{name} {_version(name)}" for name in PACKAGES),
    }


def _processor() -> str:
    info = Path("/proc/cpuinfo")  # on Linux, platform.processor() gives only the architecture
    found = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "(not installed)"
