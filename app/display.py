"""Whether Qt can start here, found out before Qt aborts the process.

`run.py` uses this file before anything is installed, so it imports the standard library alone.
"""

import ctypes
import os
import shutil
import sys

# Each library with its package on Debian, Fedora and Arch.
_ALWAYS = {
    "libEGL.so.1": ("libegl1", "libglvnd-egl", "libglvnd"),
    "libGL.so.1": ("libgl1", "libglvnd-glx", "libglvnd"),
    "libdbus-1.so.3": ("libdbus-1-3", "dbus-libs", "dbus"),
    "libfontconfig.so.1": ("libfontconfig1", "fontconfig", "fontconfig"),
    "libglib-2.0.so.0": ("libglib2.0-0", "glib2", "glib2"),
    "libxkbcommon.so.0": ("libxkbcommon0", "libxkbcommon", "libxkbcommon"),
}
_ON_A_SCREEN = {
    "libX11-xcb.so.1": ("libx11-xcb1", "libX11-xcb", "libx11"),
    "libxcb-cursor.so.0": ("libxcb-cursor0", "xcb-util-cursor", "xcb-util-cursor"),
    "libxcb-icccm.so.4": ("libxcb-icccm4", "xcb-util-wm", "xcb-util-wm"),
    "libxcb-image.so.0": ("libxcb-image0", "xcb-util-image", "xcb-util-image"),
    "libxcb-keysyms.so.1": ("libxcb-keysyms1", "xcb-util-keysyms", "xcb-util-keysyms"),
    "libxcb-randr.so.0": ("libxcb-randr0", "libxcb", "libxcb"),
    "libxcb-render-util.so.0": (
        "libxcb-render-util0",
        "xcb-util-renderutil",
        "xcb-util-renderutil",
    ),
    "libxcb-shape.so.0": ("libxcb-shape0", "libxcb", "libxcb"),
    "libxcb-sync.so.1": ("libxcb-sync1", "libxcb", "libxcb"),
    "libxcb-xfixes.so.0": ("libxcb-xfixes0", "libxcb", "libxcb"),
    "libxcb-xkb.so.1": ("libxcb-xkb1", "libxcb", "libxcb"),
    "libxkbcommon-x11.so.0": ("libxkbcommon-x11-0", "libxkbcommon-x11", "libxkbcommon-x11"),
}
_INSTALLERS = (
    ["apt-get", "install", "-y", "--no-install-recommends"],
    ["dnf", "install", "-y"],
    ["pacman", "-S", "--needed", "--noconfirm"],
)


def missing_libraries(on_screen: bool) -> list[str]:
    if not sys.platform.startswith("linux"):
        return []
    return [name for name in _ALWAYS | (_ON_A_SCREEN if on_screen else {}) if not _load(name)]


def install_command(libraries: list[str]) -> list[str]:
    """Give the command that installs these libraries, if the package manager is known."""
    for column, installer in enumerate(_INSTALLERS):
        if shutil.which(installer[0]):
            return installer + sorted(
                {(_ALWAYS | _ON_A_SCREEN)[name][column] for name in libraries}
            )
    return []


def install_advice(libraries: list[str]) -> str:
    command = install_command(libraries)
    remedy = f"Run: sudo {' '.join(command)}" if command else "Install their packages."
    return f"Qt needs system libraries that are missing: {', '.join(libraries)}.\n{remedy}"


def without_screen() -> bool:
    """Whether Qt has been told to draw somewhere other than on a display."""
    return os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "minimal", "vnc"))


def why_no_display() -> str:
    """Say why no window can open, or nothing if one can."""
    if sys.platform in ("win32", "darwin") or without_screen() or os.environ.get("WAYLAND_DISPLAY"):
        return ""
    if not (name := os.environ.get("DISPLAY")):
        return "neither DISPLAY nor WAYLAND_DISPLAY is set"
    if xcb := _load("libxcb.so.1"):
        xcb.xcb_connect.restype = ctypes.c_void_p
        connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
        failed = xcb.xcb_connection_has_error(connection)
        xcb.xcb_disconnect(connection)
        if failed:
            return f"the display {name} does not answer"
    return ""


def prepare(allow_offscreen: bool) -> str:
    """Make ready for Qt. Returns why it cannot start, or nothing."""
    if reason := why_no_display():
        if not allow_offscreen:
            return f"No window can open: {reason}. Use a desktop, or a command from --help."
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    missing = missing_libraries(on_screen=not without_screen())
    return install_advice(missing) if missing else ""


def _load(name: str) -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(name)
    except OSError:
        return None
