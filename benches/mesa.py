"""Unpacks Debian's recent Mesa with all that it links to, so that its drivers run on an older system too."""

import lzma
import re
import subprocess
import urllib.request
from pathlib import Path

MIRROR = "http://deb.debian.org/debian"
# A later suite's package replaces an earlier one's.
SUITES = ["trixie", "trixie-backports"]
WANTED = ["mesa-vulkan-drivers", "mesa-drm-shim"]


def fetched(path: str) -> bytes:
    with urllib.request.urlopen(f"{MIRROR}/{path}") as response:
        return bytes(response.read())


def packages() -> dict[str, dict[str, str]]:
    lists = (lzma.decompress(fetched(f"dists/{suite}/main/binary-amd64/Packages.xz")).decode() for suite in SUITES)
    records = (dict(re.findall(r"^(\S+): (.*)$", text, re.M)) for every in lists for text in every.split("\n\n"))
    return {record["Package"]: record for record in records if record}


def unpacked(folder: Path) -> Path:
    """The folder of its libraries. It is fetched once, from 100 MB of packages."""
    if not (folder / "ready").exists():
        folder.mkdir(parents=True, exist_ok=True)
        known, names = packages(), list(WANTED)
        for name in names:
            (folder / "package.deb").write_bytes(fetched(known[name]["Filename"]))
            subprocess.run(["dpkg", "-x", folder / "package.deb", folder], check=True)
            needed = (entry.split()[0] for entry in known[name].get("Depends", "").split(",") if entry)
            names += [other for other in needed if other in known and other not in names and "lib" in other]
        (folder / "package.deb").rename(folder / "ready")
    return folder / "usr/lib/x86_64-linux-gnu"
