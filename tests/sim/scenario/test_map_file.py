"""Maps in the format of ROS's map server. The occupancy of a shade is (255 - shade) / 255."""

import numpy as np
import pytest
from PIL import Image

from sim import load_map, load_scenario
from zonoplan import InputError

KEYS = {
    "image": "m.png",
    "resolution": 0.5,
    "origin": "[1, 2, 0]",
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}
SHADES = np.array([[254, 206, 205, 90, 89, 0]], dtype=np.uint8)  # on both sides of each threshold
CELLS = [[0, 0, -1, -1, 100, 100]]


@pytest.fixture
def read(tmp_path):
    def read(pixels=SHADES, **changes):
        keys = KEYS | changes
        if isinstance(pixels, bytes):
            (tmp_path / keys["image"]).write_bytes(pixels)
        elif pixels is not None:
            (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(
                tmp_path / keys["image"]
            )
        (tmp_path / "m.yaml").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
        return load_map(tmp_path / "m.yaml")

    return read


@pytest.mark.parametrize("image", ["m.png", "m.pgm", "m.bmp", "m.tif"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_thresholds_divide_the_shades(read, image, mode):
    assert read(Image.fromarray(SHADES).convert(mode), image=image).cells.tolist() == CELLS


@pytest.mark.parametrize(
    ("pixels", "image"),
    [
        (SHADES.astype(np.uint16) * 257, "m.png"),
        (Image.fromarray(SHADES).quantize(), "m.png"),
        (b"P5\n6 1\n65535\n" + (SHADES.astype(int) * 257).astype(">u2").tobytes(), "m.pgm"),
        (b"P2\n# CREATOR: a map saver\n6 1\n100\n100 81 80 36 34 0\n", "m.pgm"),
    ],
    ids=["16 bits", "palette", "16 bits in PGM", "text, with white at 100"],
)
def test_other_depths_read_alike(read, pixels, image):
    assert read(pixels, image=image).cells.tolist() == CELLS


@pytest.mark.parametrize("negate", [1, "true", "True", "1.0"])
def test_negate_makes_white_occupied(read, negate):
    assert read(255 - SHADES, negate=negate).cells.tolist() == CELLS


def test_scale_grades_the_cells_between_the_thresholds_and_frees_none_of_them(read):
    grid = read(np.array([[254, 205, 147, 0]], dtype=np.uint8), mode="Scale")
    assert (grid.cells.tolist(), grid.free.tolist()) == ([[0, 1, 50, 100]], [[1, 0, 0, 0]])


def test_raw_takes_the_shade_for_the_percentage(read):
    grid = read(np.array([[0, 19, 20, 100, 101, 255]], dtype=np.uint8), mode="raw")
    assert (grid.cells.tolist(), grid.free.tolist()) == ([[0, 19, 20, 100, -1, -1]], [[1, 1, 0, 0, 0, 0]])


@pytest.mark.parametrize("mode", ["trinary", "scale"])
def test_a_pixel_that_is_not_opaque_is_unknown(read, mode):
    pixels = np.array([[[255, 255], [255, 254], [255, 0]]], dtype=np.uint8)
    assert read(pixels, mode=mode).cells.tolist() == [[0, -1, -1]]


def test_the_grey_of_the_ros_2_map_saver_stays_unknown(read, caplog):
    assert read(free_thresh=0.25).cells.tolist() == CELLS
    assert "grey 205" in caplog.text
    assert read(free_thresh=0.26).free[0, 2]


def test_the_origin_is_the_lower_left_corner_and_the_map_turns_about_it(read):
    pixels = np.array([[254, 0, 0], [0, 0, 0]], dtype=np.uint8)  # the top left pixel is free
    assert read(pixels).is_free(np.array([[1.25, 2.75], [1.25, 2.25]])).tolist() == [1, 0]
    turned = read(pixels, origin="[1, 2, 1.5708]")
    assert turned.is_free(np.array([[0.25, 2.25], [1.25, 2.75]])).tolist() == [1, 0]


def test_keys_of_other_programs_are_passed_over(read, caplog):
    assert read(frame_id="map").cells.tolist() == CELLS
    assert "frame_id" in caplog.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"negat": 1}, "Did you mean `negate`"),
        ({"negate": 2}, "negate"),
        ({"resolution": 0}, "line 2, resolution"),
        ({"origin": ""}, "`origin` is missing"),
        ({"free_thresh": 0.7}, "Swap them"),
        ({"occupied_thresh": 65}, "occupied_thresh"),
        ({"mode": "binary"}, "trinary"),
        ({"mode": "raw", "negate": 1}, "ROS 2 does not"),
        ({"pixels": None}, "line 1, image: .*m.png: there is no such file"),
        ({"pixels": b"image"}, "no image"),
        ({"pixels": b"P5 9 9 255 abc"}, "damaged"),
        ({"pixels": b"P5 9000 9000 255 abc"}, "more than 64,000,000"),
        ({"pixels": b"P5 90000 90000 255 abc"}, "more than 64,000,000"),
        ({"pixels": 0 * SHADES}, "no cell of it is free"),
    ],
)
def test_a_fault_is_named_with_its_place(read, changes, words):
    with pytest.raises(InputError, match=f"m.yaml.*{words}"):
        read(**changes)


def test_an_image_path_of_another_machine_gets_a_hint(read):
    read()
    with pytest.raises(InputError, match=r"write `m\.png`"):
        read(None, image="/nowhere/maps/m.png")


def test_a_scenario_finds_its_map_beside_itself(read, tmp_path):
    read()
    text = "map: m.yaml\nstart: {at: [0, 0]}\ngoal: {radius: 1}\n"
    (path := tmp_path / "task.yaml").write_text(text)
    assert load_scenario(path).world.map.cells.tolist() == CELLS
    path.write_text(text.replace("m.yaml", "m.png"))
    with pytest.raises(InputError, match=r"task.yaml, line 1, map: .*Name its YAML file"):
        load_scenario(path)
