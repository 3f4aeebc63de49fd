"""The plates, flats and darks that a station keeps in its folder. See docs/calibration.md."""

import io
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import numpy as np

from daemon.base.files import write_whole
from daemon.errors import cause, tell
from daemon.records.maps import Body
from daemon.storage.folder import StationFolder
from detect.calibration.ast import AstPlate
from detect.calibration.calibrator import Calibration
from detect.calibration.dark import Dark
from detect.calibration.flat import Flat
from detect.calibration.plate import Plate
from detect.calibration.sky import Array, Place

VERSION = 1
_SLACK_S = 15  # a stream may use what was made from its own first frames
_Loaded = TypeVar("_Loaded")


def calibration_folder(folder: StationFolder) -> Path:
    return folder.root / "calibration"


class CalibrationStore:
    """One camera's calibrations, of one size. Each is a JSON file, beside which may lie its array or its AST plate.

    It writes to the first of `folders`, and reads from all. A file that is damaged is named once, and passed over.
    """

    def __init__(self, folders: list[Path], camera: str, size: tuple[int, int]) -> None:
        self._folders = folders
        self._camera = camera
        self._size = size
        self._unusable: set[Path] = set()
        self._dark: Dark | None = None

    def save_plate(self, calibration: Calibration, site_name: str) -> None:
        plate = calibration.plate
        assert plate and calibration.plate_name
        fields = {name: getattr(plate, name) for name in ("time", "place", "stars", "terms", "rms_deg", "coverage")}
        fields |= {"axes": plate.axes.tolist(), "coefficients": plate.coefficients.tolist()}
        beside = {".ast": AstPlate.of(plate, site_name).to_bytes()} if plate.has_horizon else {}
        self._save(calibration.plate_name, fields | {"zero_point_mag": calibration.zero_point_mag}, beside)

    def save_flat(self, flat: Flat, time: float) -> None:
        self._save(flat.name, {"time": time}, {".npy": _npy(flat.response)})

    def save_dark(self, dark: Dark, summary: Body) -> None:
        self._save(dark.name, summary | {"hot": dark.hot.tolist()}, {".npy": _npy(dark.counts)})

    def plate(self, time: float, place: Place | None) -> Calibration:
        """The latest plate of that time, with its zero point; an empty calibration if there is none."""

        def load(path: Path, fields: Body) -> Calibration | None:
            if fields["place"] != (place and list(place)):
                return None
            arrays = (_finite(fields[name], shape) for name, shape in (("axes", (3, 3)), ("coefficients", (10, 2))))
            plate = Plate(*self._size, next(arrays), next(arrays), place, float(fields["time"]))
            plate = replace(plate, stars=int(fields["stars"]), terms=int(fields["terms"]))
            plate = replace(plate, rms_deg=float(fields["rms_deg"]), coverage=float(fields["coverage"]))
            np.linalg.inv(plate.coefficients[[1, 4]])
            zero_point_mag = fields["zero_point_mag"] and float(fields["zero_point_mag"])
            return Calibration(
                plate=plate, plate_name=path.stem, zero_point_mag=zero_point_mag, zero_point_time=plate.time
            )

        return self._latest("plate", time, load) or Calibration()

    def flat(self, time: float) -> Flat | None:
        return self._latest("flat", time, lambda path, _: Flat(path.stem, self._image(path)))

    def dark(self, time: float) -> Dark | None:
        def load(path: Path, fields: Body) -> Dark:
            if self._dark and self._dark.name == path.stem:
                return self._dark
            hot = np.array(fields["hot"], int).reshape(-1, 2)
            if ((hot < 0) | (hot >= self._size)).any():
                raise ValueError("a hot pixel lies outside the frame")
            return Dark(path.stem, self._image(path), hot)

        self._dark = self._latest("dark", time, load)
        return self._dark

    def times(self, kind: str) -> list[float]:
        return [time for time, _ in self._dated(kind)]

    def forget_before(self, time: float) -> None:
        """Deletes the plates and flats that had been replaced by then. Darks stay, to show their drift."""
        for kind in ("plate", "flat"):
            for path in [path for made, path in self._dated(kind) if made < time][:-1]:
                for suffix in (".json", ".npy", ".ast") if path.is_relative_to(self._folders[0]) else ():
                    path.with_suffix(suffix).unlink(missing_ok=True)

    def _latest(self, kind: str, time: float, load: Callable[[Path, Body], _Loaded | None]) -> _Loaded | None:
        for made, path in reversed(self._dated(kind)):
            if made > time + _SLACK_S or path in self._unusable:
                continue
            try:
                fields = read_fields(path)
                if (fields["width"], fields["height"]) == self._size and (loaded := load(path, fields)):
                    return loaded
            except (OSError, EOFError, ValueError, LookupError, TypeError, RecursionError) as error:
                tell(f"{path}: cannot use this stored {kind} ({cause(error)}). It is passed over; you may delete it.")
                self._unusable.add(path)
        return None

    def _dated(self, kind: str) -> list[tuple[float, Path]]:
        pattern = re.compile(rf"{kind}_{re.escape(self._camera)}_(\d{{8}})_(\d{{6}})(_[0-9a-f]+)?\.json")
        dated = []
        for path in _files(self._folders, kind):
            if parts := pattern.fullmatch(path.name):
                with suppress(ValueError):
                    dated.append(
                        (datetime.fromisoformat(f"{parts[1]}T{parts[2]}").replace(tzinfo=UTC).timestamp(), path)
                    )
        return sorted(dated)

    def _image(self, path: Path) -> Array:
        return _finite(np.load(path.with_suffix(".npy"), mmap_mode="r"), self._size[::-1]).astype(np.float32)

    def _save(self, name: str, fields: Body, beside: dict[str, bytes]) -> None:
        """Raises OSError. The JSON file comes last, so that a reader finds all or nothing."""
        folder = self._folders[0] / f"{name.partition('_')[0]}s"
        folder.mkdir(parents=True, exist_ok=True)
        width, height = self._size
        fields = {"version": VERSION, "name": name, "camera": self._camera, "width": width, "height": height} | fields
        for suffix, content in (beside | {".json": json.dumps(fields).encode()}).items():
            write_whole(folder / f"{name}{suffix}", content)


def read_fields(path: Path) -> Body:
    """Raises OSError or ValueError."""
    fields = json.loads(path.read_bytes())
    if not isinstance(fields, dict) or fields.get("version") != VERSION:
        raise ValueError(f"it is not of version {VERSION}")
    return fields


def _files(folders: list[Path], kind: str) -> Iterator[Path]:
    for folder in folders:
        with suppress(OSError):
            yield from (folder / f"{kind}s").iterdir()


def _finite(values: Array, shape: tuple[int, ...]) -> Array:
    if np.shape(values) != shape or not np.isfinite(array := np.array(values, float)).all():
        raise ValueError("its numbers are damaged")
    return array


def _npy(image: Array) -> bytes:
    np.save(content := io.BytesIO(), image.astype(np.float32))
    return content.getvalue()
