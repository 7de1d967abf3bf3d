import hashlib
import json
import resource
import struct
import zlib

import numpy as np
import pytest

from maneuvers.container import read_container, write_container
from maneuvers.library import Library
from sim.audit import audit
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


@pytest.fixture
def second(data):
    return data / "version-2.zpl"


def rewritten(source, target, change):
    """Change the header or the bytes after it, and give the file a right checksum again."""
    content = source.read_bytes()
    length = int.from_bytes(content[12:16], "little")
    header, rest = (
        json.loads(content[16 : 16 + length]),
        bytearray(content[-(-(16 + length) // 64) * 64 : -32]),
    )
    change(header, rest)
    text = json.dumps(header).encode()
    body = content[:12] + struct.pack("<I", len(text)) + text + bytes(-(16 + len(text)) % 64) + rest
    target.write_bytes(body + hashlib.sha256(body).digest())
    return target


def test_a_version_2_file_still_reads_passes_its_audit_and_is_written_back(second, tmp_path):
    library = Library.load(second)
    assert (library.platform.delay, library.platform.sensor_delay) == (1, 1)
    assert library["drive v=2..3"].inner_boxes.shape == (2, 8)
    assert audit(library, trajectories=200).passed
    library.save(tmp_path / "again.zpl")
    (about, arrays), (again, same) = read_container(second), read_container(tmp_path / "again.zpl")
    assert about == again
    np.testing.assert_equal(arrays, same)


def test_the_layout_of_version_2_is_as_documented(second):
    content = second.read_bytes()
    _, version, length = struct.unpack_from("<8sII", content)
    header = json.loads(content[16 : 16 + length])
    assert (version, list(header["about"]["features"])) == (2, ["delay", "inner_boxes"])
    first = header["arrays"][0]
    array = np.frombuffer(
        zlib.decompress(content[-(-(16 + length) // 64) * 64 :][: first["deflated"]]), "<i8"
    )
    np.testing.assert_array_equal(array.reshape(first["shape"]), Library.load(second).exponents)


def test_an_unknown_feature_is_named_before_its_arrays_are_read(second, tmp_path):
    def change(header, _):
        header["about"]["features"]["wings"] = "bodies that flap"
        header["arrays"][0]["type"] = "float16"

    with pytest.raises(InputError, match=r"'wings' \('bodies that flap'\)\. Install a newer zonoplan"):
        Library.load(rewritten(second, tmp_path / "new.zpl", change))


def test_entries_that_no_feature_needs_are_skipped(second, tmp_path):
    about, arrays = read_container(second)
    write_container(tmp_path / "more.zpl", about | {"author": "me"}, arrays | {"hints": np.full(3, np.nan)})
    assert Library.load(tmp_path / "more.zpl").names == Library.load(second).names


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda header, _: header["about"]["features"].pop("delay"), "the feature `delay`"),
        (lambda header, _: header["about"]["features"].pop("inner_boxes"), "the feature `inner_boxes`"),
        (lambda header, _: header["about"].pop("platform.delay"), "the feature `delay`"),
        (lambda header, _: header["about"].update(features=["delay"]), "does not list the features"),
        (lambda header, _: header.update(about=[]), "does not list the features"),
        (lambda header, _: header["arrays"][0].update(shape=[1, 1]), "inflates to another size"),
        (lambda header, _: header["arrays"][0].update(shape=[10**8]), "inflates to another size"),
        (lambda header, _: header["arrays"][0].update(shape=[10**9]), "larger than the limit"),
        (lambda header, _: header["arrays"][0].update(deflated=9), "inflates to another size"),
        (lambda header, _: header["arrays"][0].update(deflated=-1), "inconsistent"),
        (lambda header, _: header["arrays"][0].update(deflated=10**9), "past the end"),
        (lambda header, _: header.update(arrays=[7]), "cannot be read"),
        (lambda _, rest: rest.__setitem__(0, 255), "cannot be inflated"),
    ],
)
def test_contradictions_in_version_2_are_refused(second, tmp_path, change, fault):
    with pytest.raises(InputError, match=f"malformed: .*{fault}"):
        Library.load(rewritten(second, tmp_path / "bad.zpl", change))


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("stack.inner_boxes", lambda a: -a),
        ("stack.inner_boxes", lambda a: a[:, :1]),
        ("stack.inner_generators", lambda a: a[:, :, 1:]),
        ("stack.inner_generators", lambda a: a * np.nan),
    ],
)
def test_inner_boxes_that_do_not_fit_are_refused(second, tmp_path, key, change):
    about, arrays = read_container(second)
    write_container(tmp_path / "bad.zpl", about, arrays | {key: change(arrays[key])})
    with pytest.raises(InputError, match="malformed"):
        Library.load(tmp_path / "bad.zpl")


@pytest.mark.parametrize("version", [1, 2])
def test_any_cut_or_altered_byte_is_refused(data, version, tmp_path):
    content, path = (data / f"version-{version}.zpl").read_bytes(), tmp_path / "damaged.zpl"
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
