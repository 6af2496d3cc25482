"""Writes python/licenses: faberwave's licences, and the notices of all that is linked into its binaries."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
NOTICE = re.compile(r"licen[cs]e|copying|copyright|notice|unlicense", re.IGNORECASE)
# They carry the source of a C library, or a font, with separate terms further down.
CARRIERS = {"hdf5-metno-src": "ext/hdf5", "libz-sys": "src/zlib", "dejavu": "**"}
LICENSE_FILES = {"MIT": "LICENSE-MIT", "Apache-2.0": "LICENSE-APACHE"}


def output(*command: str) -> str:
    return subprocess.run(command, cwd=ROOT, check=True, capture_output=True, encoding="utf-8").stdout


def linked() -> list[dict[str, Any]]:
    host = output("rustc", "--print", "host-tuple").strip()
    everything = json.loads(
        output("cargo", "metadata", "--format-version=1", "--locked", "--all-features", "--filter-platform", host)
    )
    nodes = {node["id"]: node for node in everything["resolve"]["nodes"]}
    found, waiting = set(), list(everything["workspace_members"])
    while waiting:
        for dependency in nodes[waiting.pop()]["deps"]:
            if dependency["pkg"] not in found and any(kind["kind"] is None for kind in dependency["dep_kinds"]):
                found.add(dependency["pkg"])
                waiting.append(dependency["pkg"])
    return [package for package in everything["packages"] if package["id"] in found and package["source"]]


def texts(package: dict[str, Any]) -> list[str]:
    home = Path(package["manifest_path"]).parent
    places = ["*", "[Ll][Ii][Cc][Ee][Nn]*/*", *(f"{inner}/*" for inner in [CARRIERS.get(package["name"])] if inner)]
    files = {path for place in places for path in home.glob(place) if path.is_file() and path.suffix != ".rs"}
    notices = sorted(path for path in files if NOTICE.search(str(path.relative_to(home))))
    if notices:
        return [path.read_text("utf-8", "replace").strip() for path in notices]
    offered = [name for name in LICENSE_FILES if name in package["license"]]
    if not offered:
        raise SystemExit(f"{package['name']} ships no licence text, and is under {package['license']}. Add one by hand")
    terms = re.sub(
        r"^Copyright \(c\).*\n", "", (ROOT / LICENSE_FILES[offered[-1]]).read_text("utf-8"), flags=re.MULTILINE
    )
    return [f"Copyright the authors of {package['name']}. Used under these terms:\n\n{terms.strip()}"]


def main() -> None:
    folder = ROOT / "python/licenses"
    folder.mkdir(exist_ok=True)
    for name in LICENSE_FILES.values():
        shutil.copy(ROOT / name, folder)
    users: dict[str, list[str]] = {}
    for package in linked():
        for text in texts(package):
            users.setdefault(text, []).append(f"{package['name']} {package['version']}")
    parts = [f"{', '.join(names)}\n{'=' * 79}\n{text}" for text, names in users.items()]
    start = "What is linked into faberwave, with its terms. Rust's standard library is under those of LICENSE-APACHE."
    (folder / "THIRD-PARTY-NOTICES.txt").write_text("\n\n\n".join([start, *parts]) + "\n", "utf-8")


if __name__ == "__main__":
    main()
