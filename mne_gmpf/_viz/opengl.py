"""Whether this machine can draw in 3D.

Without OpenGL or a display, VTK and Qt end the process rather than raise an error, so
they are first tried in a process of their own.
"""

import os
import subprocess
import sys
from functools import cache

_RENDER = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""
_OPEN_QT = "import pyvistaqt, qtpy.QtWidgets as widgets; widgets.QApplication([])"


def has_opengl() -> bool:
    """Tell whether VTK can render off screen."""
    return _succeeds(_RENDER, _environment())


def has_display() -> bool:
    """Tell whether a window could be shown."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY"))


def require_opengl() -> None:
    """Raise an error that says what to install, unless VTK can render."""
    if not has_opengl():
        raise RuntimeError(
            "3D plots need OpenGL, and none works here. On Debian or Ubuntu, install "
            "libosmesa6, or libegl1 and libgl1-mesa-dri. result.plot() needs no OpenGL."
        )


def require_qt() -> None:
    """Raise an error that says what to install, unless MNE's Brain can open."""
    in_notebook = "ipykernel" in sys.modules
    if not in_notebook and not _succeeds(_OPEN_QT, _environment()):
        raise RuntimeError(
            "MNE's Brain needs Qt and a display. Install 'mne-gmpf[brain]', and use "
            "xvfb-run on a server. result.plot_3d() needs neither."
        )


def _environment() -> tuple[tuple[str, str], ...]:
    prefixes = "DISPLAY", "VTK_", "QT_", "LIBGL_", "__EGL_", "LD_LIBRARY_PATH"
    return tuple(item for item in os.environ.items() if item[0].startswith(prefixes))


@cache
def _succeeds(code: str, environment: tuple) -> bool:
    """Run `code`; the answer is kept for as long as `environment` stays the same."""
    try:
        done = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, timeout=120
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.returncode == 0
