"""A pyvista plotter that needs no display."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import pyvista as pv
from vtkmodules.vtkCommonCore import vtkObject

from pf_fem.support.errors import RunError

_CHOICE = "VTK_DEFAULT_OPENGL_WINDOW"
_TRIAL = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""


@cache
def _working_window() -> dict[str, str] | None:
    """The setting under which VTK renders. Tried in a child, since VTK crashes where it cannot."""
    settings: list[dict[str, str]] = [{}]
    if sys.platform == "linux" and _CHOICE not in os.environ:
        settings = [{_CHOICE: "vtkEGLRenderWindow"}, {_CHOICE: "vtkOSOpenGLRenderWindow"}, {}]
    for setting in settings:
        command = [sys.executable, "-P", "-c", _TRIAL]
        if not subprocess.run(command, env=os.environ | setting, capture_output=True).returncode:
            return setting
    return None


@contextmanager
def plotter(width: int, height: int) -> Iterator[pv.Plotter]:
    """A white window of so many pixels, closed afterwards."""
    if (setting := _working_window()) is None:
        raise RunError(
            "Pictures of fields need OpenGL without a display, and neither EGL nor OSMesa works "
            "here. Install OSMesa: apt install libosmesa6, or dnf install mesa-libOSMesa."
        )
    # VTK tells of every graphics device that it tries in vain.
    warns = vtkObject.GetGlobalWarningDisplay()
    vtkObject.SetGlobalWarningDisplay(False)
    os.environ.update(setting)
    try:
        with pv.vtk_verbosity("off"):
            window = pv.Plotter(off_screen=True, window_size=[width, height], lighting="none")
            try:
                window.set_background("white")
                yield window
            finally:
                window.close()
    finally:
        vtkObject.SetGlobalWarningDisplay(warns)
        for key in setting:
            del os.environ[key]
