"""The plates, flats and darks that a station keeps in its folder. See docs/calibration.md."""

import io
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from calibration.ast import AstPlate
from calibration.calibrator import Calibration
from calibration.dark import Dark
from calibration.flat import Flat
from calibration.plate import Plate
from calibration.sky import Array, Place
from calibration.wide_plate import LensCurve, WidePlate
from daemon.errors import cause, tell
from daemon.records import Record
from daemon.storage.folder import StationFolder
from meteord_client.files import drafted, write_whole

VERSION, WIDE_VERSION = 1, 2  # the second is that of a wide plate, which an older meteord must not take for a cubic
_SLACK_S = 15  # a stream may use what was made from its own first frames
_Loaded = TypeVar("_Loaded")


class DarkSummary(Record):
    name: str = ""
    camera: str = ""
    time: float = 0
    frames: int = 0
    level_counts: float = 0
    noise_counts: float = 0
    hot_pixels: int = 0
    drift_counts: float | None = None  # of the level, since the dark before


class StoredCalibration(DarkSummary):
    """A calibration's JSON file. It holds a dark's summary and hot pixels, or a plate, or only a flat's time."""

    version: int = 0
    width: int = 0
    height: int = 0
    hot: list[tuple[int, int]] | None = None
    place: tuple[float, float, float] | None = None
    stars: int = 0
    terms: int = 0
    rms_deg: float | None = None
    coverage: float = 0
    axes: list[list[float]] | None = None
    coefficients: list[list[float]] | None = None
    lens: list[float] | None = None
    zero_point_mag: float | None = None

    @classmethod
    def of_plate(cls, plate: Plate) -> Self:
        names = ("width", "height", "time", "place", "stars", "terms", "rms_deg", "coverage")
        fields = {name: getattr(plate, name) for name in names}
        stored = cls(**fields, axes=plate.axes.tolist(), coefficients=plate.coefficients.tolist())
        return stored.changed(lens=list(plate.lens)) if isinstance(plate, WidePlate) else stored

    def to_plate(self) -> Plate:
        """Raises ValueError."""
        axes, coefficients = _finite(self.axes, (3, 3)), _finite(self.coefficients, (10, 2))
        np.linalg.inv(coefficients[[1, 4]])
        plate = Plate(self.width, self.height, axes, coefficients, self.place and Place(*self.place), self.time)
        if self.lens:
            plate = WidePlate(**vars(plate), lens=LensCurve(*_finite(self.lens, (5,)).tolist()))
        return replace(plate, stars=self.stars, terms=self.terms, rms_deg=self.rms_deg, coverage=self.coverage)


def calibration_folder(folder: StationFolder) -> Path:
    return folder.root / "calibration"


def files_in(calibrations: Path) -> dict[str, bytes]:
    """By their paths within it."""
    return {str(file.relative_to(calibrations)): file.read_bytes() for file in calibrations.rglob("*.*")}


def store_files(folder: StationFolder, files: dict[str, bytes]) -> None:
    # In reverse order of names, which puts each array before the JSON file that makes it count.
    for name, content in sorted(files.items(), reverse=True):
        with drafted(calibration_folder(folder) / name) as draft:
            draft.write_bytes(content)


class CalibrationStore:
    """One camera's calibrations, of one size. Each is a JSON file, beside which may lie its array or its AST plate.

    It writes to the first of `folders`, and reads from all. A file that is damaged is named once, and passed over.
    """

    def __init__(self, folders: list[Path], camera: str, size: tuple[int, int]) -> None:
        self._folders, self._camera, self._size = folders, camera, size
        self._unusable: set[Path] = set()
        self._dark: Dark | None = None

    def save_plate(self, calibration: Calibration, site_name: str) -> None:
        plate = calibration.plate
        assert plate and calibration.plate_name
        stored, beside = StoredCalibration.of_plate(plate), {}
        if plate.has_horizon and not stored.lens:
            beside[".ast"] = AstPlate.of(plate, site_name).to_bytes()
        self._save(calibration.plate_name, stored.changed(zero_point_mag=calibration.zero_point_mag), beside)

    def save_flat(self, flat: Flat, time: float) -> None:
        self._save(flat.name, StoredCalibration(time=time), {".npy": _npy(flat.response)})

    def save_dark(self, dark: Dark, summary: DarkSummary) -> None:
        self._save(dark.name, StoredCalibration(**summary.to_map(), hot=dark.hot.tolist()), {".npy": _npy(dark.counts)})

    def plate(self, time: float, place: Place | None) -> Calibration:
        """The latest plate of that time, with its zero point; an empty calibration if there is none."""

        def load(path: Path, stored: StoredCalibration) -> Calibration | None:
            if stored.place != place:
                return None
            plate = stored.to_plate()
            return Calibration(
                plate=plate, plate_name=path.stem, zero_point_mag=stored.zero_point_mag, zero_point_time=plate.time
            )

        return self._latest("plate", time, load) or Calibration()

    def plate_named(self, name: str) -> Plate | None:
        for _, path in self._dated("plate"):
            if name in (path.stem, path.name):
                with suppress(OSError, ValueError, TypeError, RecursionError):
                    return read_stored_calibration(path).to_plate()
        return None

    def flat(self, time: float) -> Flat | None:
        return self._latest("flat", time, lambda path, _: Flat(path.stem, self._image(path)))

    def dark(self, time: float) -> Dark | None:
        def load(path: Path, stored: StoredCalibration) -> Dark:
            if self._dark and self._dark.name == path.stem:
                return self._dark
            hot = np.array(stored.hot, int).reshape(-1, 2)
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

    def _latest(
        self, kind: str, time: float, load: Callable[[Path, StoredCalibration], _Loaded | None]
    ) -> _Loaded | None:
        for made, path in reversed(self._dated(kind)):
            if made > time + _SLACK_S or path in self._unusable:
                continue
            try:
                stored = read_stored_calibration(path)
                if (stored.width, stored.height) == self._size and (loaded := load(path, stored)):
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

    def _save(self, name: str, stored: StoredCalibration, beside: dict[str, bytes]) -> None:
        """Raises OSError. The JSON file comes last, so that a reader finds all or nothing."""
        folder = self._folders[0] / f"{name.partition('_')[0]}s"
        folder.mkdir(parents=True, exist_ok=True)
        width, height = self._size
        stored = stored.changed(
            version=WIDE_VERSION if stored.lens else VERSION, name=name, camera=self._camera, width=width, height=height
        )
        for suffix, content in (beside | {".json": json.dumps(stored.to_map()).encode()}).items():
            write_whole(folder / f"{name}{suffix}", content)


def read_stored_calibration(path: Path) -> StoredCalibration:
    """Raises OSError or ValueError."""
    fields = json.loads(path.read_bytes())
    if not isinstance(fields, dict) or fields.get("version") not in (VERSION, WIDE_VERSION):
        raise ValueError(f"it is not of version {VERSION} or {WIDE_VERSION}")
    try:
        return StoredCalibration.from_map(fields)
    except ValueError:
        raise ValueError("its fields are damaged") from None


def _files(folders: list[Path], kind: str) -> Iterator[Path]:
    for folder in folders:
        with suppress(OSError):
            yield from (folder / f"{kind}s").iterdir()


def _finite(values: Any, shape: tuple[int, ...]) -> Array:
    if np.shape(values) != shape or not np.isfinite(array := np.array(values, float)).all():
        raise ValueError("its numbers are damaged")
    return array


def _npy(image: Array) -> bytes:
    np.save(content := io.BytesIO(), image.astype(np.float32))
    return content.getvalue()
