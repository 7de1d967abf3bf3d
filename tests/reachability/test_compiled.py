"""Where kernels keep their machine code."""

import importlib.util
import os

import numba

SOURCE = """
from reachability.compiled import kernel

@kernel
def twice(x):
    return 2 * x
"""


def test_a_kernel_in_a_read_only_folder_is_cached_for_the_user(tmp_path, monkeypatch):
    (folder := tmp_path / "installed").mkdir()
    (folder / "doubling.py").write_text(SOURCE)
    # Root may write anywhere, so the folder is closed by two other means.
    (folder / "__pycache__").write_text("not a folder")
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    spec = importlib.util.spec_from_file_location("doubling", folder / "doubling.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))

    assert module.twice(21) == 42
    assert list((tmp_path / "cache").rglob("*.nbc"))
