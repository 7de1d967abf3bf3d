"""Keeps the released import path of `zonoplan._base.compiled`."""

from zonoplan._base.compiled import inner_kernel, kernel, lean_kernel

__all__ = ["inner_kernel", "kernel", "lean_kernel"]
