"""What a results folder remembers of each spec that has run in it: a *manifest* of the products that the spec wants.

Each manifest is a file in specs/, and campaign.json repeats the latest. The first release wrote only campaign.json.
"""

import itertools
import os
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

from ginkaku.base.digests import file_digest
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.files.atomic import write_errors
from ginkaku.files.migrations import upgraded_manifest
from ginkaku.files.names import MANIFEST, snapshot_of, whole_name
from ginkaku.files.records import read_json, write_json
from ginkaku.files.versions import MANIFEST_VERSION

Manifest = dict[str, Any]


def is_current(manifest: Manifest) -> bool:
    """Tell whether this release wrote a manifest, and so whether its spec has run with today's defaults."""
    return bool(manifest["format_version"] == MANIFEST_VERSION)


def _read(path: Path) -> Manifest | None:
    stored = read_json(path, MANIFEST_VERSION)
    return stored and upgraded_manifest(stored)


def _text_digest(spec: Path) -> str:
    return file_digest(spec) if os.access(spec, os.R_OK) and spec.is_file() else ""


class Manifests:
    def __init__(self, results: Path) -> None:
        self._results, self._folder = results, results / "specs"

    @cached_property
    def last(self) -> Manifest | None:
        return _read(self._results / MANIFEST)

    @property
    def names(self) -> list[str]:
        return sorted(path.stem for path in self._folder.glob("*.json"))

    @cached_property
    def by_name(self) -> dict[str, Manifest]:
        """The manifests by spec name. An unreadable manifest is an error, since the files it protects could be lost."""
        found = {}
        for path in sorted(self._folder.glob("*.json")):
            manifest = _read(path)
            if manifest is None or not {"products", "spec", "dropping"} <= manifest.keys():
                raise GinkakuError(f"{path} is damaged: delete it, and run its spec again before any other")
            found[path.stem] = manifest
        return found

    def name_of(self, spec: Path) -> str:
        """Return a spec's name in this folder. A new spec gets an unused name.

        A spec is known by its path. A spec that has been moved is known by its text, so no other can pass for it.
        """
        spec = spec.resolve()
        places = {name: self._places(manifest) for name, manifest in self.by_name.items()}
        for name in (name for name in places if spec in places[name]):
            return name
        for name, manifest in self.by_name.items():
            if manifest.get("text") == _text_digest(spec) and not any(map(Path.exists, places[name])):
                return name
        names = itertools.chain([spec.stem], (f"{spec.stem}-{number}" for number in itertools.count(2)))
        return next(name for name in names if name not in places)

    def find(self, spec: str | os.PathLike[str]) -> str:
        """Return the name of a spec that the folder remembers, given that name or the spec's path."""
        name = str(spec) if str(spec) in self.by_name else self.name_of(Path(spec))
        by_file = [name for name, manifest in self.by_name.items() if Path(manifest["spec"][0]).name == str(spec)]
        if name in self.by_name:
            return name
        if len(by_file) == 1:
            return by_file[0]
        if not self.by_name:
            raise GinkakuError(f"{self._results} remembers no spec by name yet: run {spec} once, which repeats nothing")
        raise GinkakuError(f"{self._results}: {unknown('spec', Path(spec).stem, self.by_name)}")

    def before(self, name: str) -> Manifest | None:
        """Return the manifest of a spec's last run, or None. The first release's nameless manifest serves any spec."""
        if name in self.by_name:
            return self.by_name[name]
        return self.last if self.last and "spec" not in self.last else None

    def others(self, name: str) -> dict[str, Manifest]:
        return {other: manifest for other, manifest in self.by_name.items() if other != name}

    def remember(self, name: str, spec: Path, manifest: Manifest) -> None:
        places = [os.path.relpath(spec.resolve(), self._results.resolve()), str(spec.resolve())]
        about_spec = {"format_version": MANIFEST_VERSION, "spec": places, "text": _text_digest(spec)}
        whole = manifest | about_spec
        for path, stored in (
            (self._folder / f"{name}.json", self.by_name.get(name)),
            (self._results / MANIFEST, self.last),
        ):
            if not stored or any(stored.get(key) != whole[key] for key in ("digest", "dropping", "reads", *about_spec)):
                write_json(path, whole)

    def forget(self, name: str) -> None:
        with write_errors(self._folder):
            (self._folder / f"{name}.json").unlink()

    def keepers(self, snapshot: str, but: str) -> list[str]:
        """Return the specs that read a snapshot, and those except `but` that keep it or have yet to analyse it."""
        folder, _, file = snapshot.rpartition("/")
        readers = [name for name, each in self.by_name.items() if snapshot in map(whole_name, each.get("reads", ()))]
        return readers + [
            name
            for name, manifest in self.others(but).items()
            if snapshot in manifest["products"]
            and (
                file not in manifest["dropping"].get(folder, ())
                or not all((self._results / path).exists() for path in self._made_from[name][snapshot])
            )
        ]

    @cached_property
    def _made_from(self) -> dict[str, defaultdict[str, list[str]]]:
        """For each spec, its products by their snapshot."""
        found = {name: defaultdict[str, list[str]](list) for name in self.by_name}
        for name, manifest in self.by_name.items():
            for path in manifest["products"]:
                if snapshot := snapshot_of(path):
                    found[name][snapshot].append(path)
        return found

    def _places(self, manifest: Manifest) -> list[Path]:
        return [(self._results.resolve() / place).resolve() for place in manifest["spec"]]
