"""Giving freed memory back to the system."""

import ctypes
import sys


def give_back_memory() -> None:
    """glibc would keep what a large sensor's frames once took. Other allocators need no asking."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
