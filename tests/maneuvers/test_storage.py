import hashlib
import json
import resource
import struct

import numpy as np
import pytest

from maneuvers.container import read_container, write_container
from maneuvers.library import Library
from zonoplan._base.errors import InputError


@pytest.fixture
def original(data):
    return data / "version-1.zpl"


def test_a_version_1_file_still_reads_and_is_written_back_unchanged(original, tmp_path):
    library = Library.load(original)
    assert library.platform.states == ("v", "phi", "x", "y")
    assert library.factors == ("v", "u1", "u2")
    # At α = 0 the reference goes straight on, with the speed and acceleration of its cell's centre.
    primitive = library["drive v=2..3"]
    speed, acceleration, _ = primitive.cell.mean(axis=1)
    expected = [speed + 0.2 * acceleration, 0, 0.2 * speed + 0.02 * acceleration, 0]
    np.testing.assert_allclose(primitive.reference[0, -1], expected, atol=1e-4)
    library.save(tmp_path / "again.zpl")
    assert (tmp_path / "again.zpl").read_bytes() == original.read_bytes()


def test_the_layout_is_as_documented(original):
    content = original.read_bytes()
    magic, version, length = struct.unpack_from("<8sII", content)
    assert (magic, version) == (b"\x89ZONOPLN", 1)
    assert hashlib.sha256(content[:-32]).digest() == content[-32:]
    first = json.loads(content[16 : 16 + length])["arrays"][0]
    array = np.frombuffer(content, "<i8", np.prod(first["shape"]), -(-(16 + length) // 64) * 64)
    np.testing.assert_array_equal(array.reshape(first["shape"]), Library.load(original).exponents)


def test_any_cut_or_altered_byte_is_refused(original, tmp_path):
    content, path = original.read_bytes(), tmp_path / "damaged.zpl"
    for place in [*range(40), *range(40, len(content), 97), len(content) - 1]:
        for damaged in (
            content[:place],
            content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :],
        ):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"damaged\.zpl"):
                Library.load(path)


def test_a_newer_version_is_named(original, tmp_path):
    content = original.read_bytes()
    (tmp_path / "new.zpl").write_bytes(content[:8] + struct.pack("<I", 9) + content[12:])
    with pytest.raises(InputError, match=r"version 9.*Install a newer"):
        Library.load(tmp_path / "new.zpl")


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("edges.targets", lambda a: a + 1),
        ("edges.targets", lambda a: a - 1),
        ("edges.starts", lambda a: a * 2),
        ("edges.starts", lambda a: a[[0, 2, 1, 3]]),
        ("edges.always", lambda a: a[1:]),
        ("stack.steps", lambda a: a + 1),
        ("stack.steps", lambda a: a * 0),
        ("stack.gains", lambda a: a[:, 1:]),
        ("stack.gains", lambda a: a[0]),
        ("stack.reference", lambda a: a.astype(float)),
        ("stack.generators", lambda a: a * np.nan),
        ("stack.transition", lambda a: np.tile(a, (1, 20, 1, 1, 1))),
        ("stack.cell", lambda a: a[..., ::-1]),
        ("stack.bulge", lambda a: -a),
        ("stack.allowance", lambda a: -a),
        ("exponents", lambda a: 2 * a),
        ("exponents", lambda a: a[::-1]),
        ("exponents", lambda a: 0 * a),
        ("platform.position", lambda _: [2, 4]),
        ("platform.position", lambda _: [-1, 2]),
        ("platform.heading", lambda _: 2),
        ("platform.heading", lambda _: None),
        ("platform.period", lambda _: 0),
        ("platform.states", lambda names: names[1:]),
        ("names", lambda _: "abc"),
    ],
)
def test_contradictions_are_refused_despite_a_right_checksum(original, tmp_path, key, change):
    about, arrays = read_container(original)
    entries = arrays if key in arrays else about
    entries[key] = change(entries[key])
    write_container(tmp_path / "bad.zpl", about, arrays)
    with pytest.raises(InputError, match="malformed"):
        Library.load(tmp_path / "bad.zpl")


def test_a_hover_outside_the_primitives_is_refused(original, tmp_path):
    about, arrays = read_container(original)
    about |= {"hover.primitive": 3, "hover.repeats": 1}
    write_container(tmp_path / "bad.zpl", about, arrays | {"hover.settled": np.ones(4)})
    with pytest.raises(InputError, match="hover points outside"):
        Library.load(tmp_path / "bad.zpl")


def test_a_library_that_cannot_rest_is_refused(original, tmp_path):
    about, arrays = read_container(original)
    del arrays["platform.rest"]
    write_container(tmp_path / "bad.zpl", about, arrays)
    with pytest.raises(InputError, match="neither rest"):
        Library.load(tmp_path / "bad.zpl")


def test_a_full_disk_leaves_the_old_file(original, tmp_path):
    library, path = Library.load(original), tmp_path / "kept.zpl"
    path.write_bytes(b"old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot write it"):
            library.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]


def test_ctrl_c_while_writing_leaves_the_old_file(original, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (path := tmp_path / "kept.zpl").write_bytes(b"old")
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Library.load(original).save(path)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]
