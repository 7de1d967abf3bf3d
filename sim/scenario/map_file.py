"""Reads a map in the format of ROS's map server: a YAML file and the image that it names."""

import logging
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from pydantic import BeforeValidator, Field

from controller.world.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from sim.scenario.scenario_form import Length, Pose
from zonoplan._base.arrays import Bools
from zonoplan._base.errors import InputError
from zonoplan._files.reading import Document, Form, Number, shown, suggestion, unreadable

MAX_CELLS = 64_000_000
"""It bounds the time and the memory that a small, compressed file can cost."""

_FORMATS = ("PPM", "PNG", "BMP", "TIFF", "GIF", "JPEG")  # Pillow's PPM takes in PGM and PBM
_BYTE, _WORD = 255, 65535  # white, with 8 and with 16 bits

# ROS 2's map saver paints unknown cells in this grey, but writes a threshold by which that grey is free.
_SAVED_UNKNOWN, _SAVED_FREE_THRESH = 205, 0.25

_log = logging.getLogger(__name__)

Share = Annotated[Number, Field(ge=0, le=1)]


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


class MapForm(Form):
    """The defaults are what ROS 1's map saver writes."""

    image: str
    resolution: Length
    origin: Pose
    negate: Annotated[bool, BeforeValidator(_lower_case)] = False
    occupied_thresh: Share = 0.65
    free_thresh: Annotated[Share, Field(gt=0)] = 0.196
    mode: Annotated[Literal["trinary", "scale", "raw"], BeforeValidator(_lower_case)] = "trinary"


def load_map(path: str | os.PathLike[str]) -> OccupancyGrid:
    """Read the YAML file of a map, and its image."""
    path = Path(path)
    if Image.registered_extensions().get(path.suffix.lower()) in _FORMATS:
        raise InputError(f"{path}: this is a map's image. Name its YAML file, which gives the resolution.")
    document = _without_foreign_keys(Document.read(path))
    form = document.validate(MapForm)
    if form.free_thresh > form.occupied_thresh:
        raise document.error(("free_thresh",), "it exceeds `occupied_thresh`. Swap them.")
    if form.negate and form.mode == "raw":
        raise document.error(
            ("negate",),
            "ROS 1 negates a raw map and ROS 2 does not. Write 0, and invert the image if need be.",
        )
    with document.at("image"):
        shades, white, is_opaque = _pixels(_image_path(path.parent, form.image))
    table = _cells_by_shade(form, white)
    if (form.mode, form.negate, form.free_thresh) == ("trinary", False, _SAVED_FREE_THRESH):
        table[grey := _SAVED_UNKNOWN * white // _BYTE] = UNKNOWN
        if (shades == grey).any():
            _log.warning(
                "%s: grey 205 is taken as unknown, as the map saver meant it, though `free_thresh: 0.25` "
                "would make it free. Write 0.196 to confirm that, or 0.26 to drive there.",
                path,
            )
    cells = np.where(is_opaque, table[shades], np.int8(UNKNOWN))[::-1]
    if not ((cells >= FREE) & (cells < OCCUPIED * form.free_thresh)).any():
        raise document.error(("image",), "no cell of it is free. Check `negate`, `mode` and `free_thresh`.")
    if form.mode == "raw":
        return OccupancyGrid(cells, form.resolution, form.origin, form.free_thresh)
    return OccupancyGrid(cells, form.resolution, form.origin)


def _without_foreign_keys(document: Document) -> Document:
    """Other programs add keys of their own, which ROS ignores. A misspelt key stays, to be refused."""
    if not isinstance(document.data, dict):
        return document
    foreign = [
        key for key in document.data if not suggestion(key, MapForm.model_fields.keys() - document.data)
    ]
    foreign = [key for key in foreign if key not in MapForm.model_fields]
    if foreign and "image" in document.data:
        _log.warning("%s: a map has no use for %s.", document.name, ", ".join(map(shown, foreign)))
    return replace(document, data={key: value for key, value in document.data.items() if key not in foreign})


def _image_path(folder: Path, name: str) -> Path:
    path = folder / name.replace("\\", "/")
    if not os.path.exists(path) and os.path.isfile(folder / path.name):
        raise InputError(f"{path}: there is no such file. For the one beside this file, write `{path.name}`.")
    return path


def _pixels(path: Path) -> tuple[NDArray[np.integer], int, Bools]:
    """The sum of each pixel's colours, that sum for white, and whether the pixel is wholly opaque."""
    too_large = InputError(f"{path}: it has more than {MAX_CELLS:,} cells. Crop it, or make it coarser.")
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as image:
            if image.width * image.height <= MAX_CELLS:
                return _shades(image)
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise unreadable(path, error) from None
        raise InputError(
            f"{path}: this is no image of 8 or 16 bits, or it is damaged. Save it as PGM or PNG."
        ) from None
    raise too_large


def _shades(image: Image.Image) -> tuple[NDArray[np.integer], int, Bools]:
    if image.mode == "F" or image.mode.startswith("I"):
        shades = np.asarray(image)
        if image.mode == "F" or shades.min() < 0 or shades.max() > _WORD:
            raise ValueError("the shade of white is not known")
        return shades, _WORD, shades != image.info.get("transparency", -1)
    if image.mode == "L" and not image.has_transparency_data:
        return np.asarray(image), _BYTE, np.array(True)
    red, green, blue, alpha = map(np.asarray, image.convert("RGBA").split())
    return red.astype(np.uint16) + green + blue, 3 * _BYTE, alpha == _BYTE


def _cells_by_shade(form: MapForm, white: int) -> NDArray[np.int8]:
    """The cell that each shade from black to white stands for."""
    shades = np.arange(white + 1)
    if form.mode == "raw":
        values = np.rint(shades * _BYTE / white)
        return np.where(values <= OCCUPIED, values, UNKNOWN).astype(np.int8)
    occupancy = (shades if form.negate else white - shades) / white
    cells = np.full(white + 1, UNKNOWN, dtype=np.int8)
    if form.mode == "scale":  # from 1 on, so that rounding frees nothing
        scaled = np.interp(occupancy, [form.free_thresh, form.occupied_thresh], [FREE, OCCUPIED])
        cells[:] = np.maximum(np.rint(scaled), 1)
    cells[occupancy > form.occupied_thresh], cells[occupancy < form.free_thresh] = OCCUPIED, FREE
    return cells
