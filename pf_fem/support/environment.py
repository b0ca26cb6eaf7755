"""What is installed, and how to start MPI ranks with it."""

import ctypes
import os
import platform
import shutil
import sys
import sysconfig
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from pf_fem import __version__
from pf_fem.support.errors import InputError, RunError

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_NEEDED_FOR = {
    "numba": "every run",
    "h5py": "every run",
    "pandas": "series and observations",
    "xarray": "NetCDF and Result.to_xarray",
    "matplotlib": "plots",
    "pyvista": "pictures of fields, and XDMF or VTU meshes",
    "gmsh": "making meshes; it needs the system's libGLU and X libraries",
    "rasterio": "GeoTIFF terrain, and map projections",
}


def launched_rank() -> int:
    """This process's rank as its launcher tells it, without starting MPI."""
    ranks = (os.environ.get(variable, "") for variable in _RANK_VARIABLES)
    return next((int(rank) for rank in ranks if rank.isdigit()), 0)


def is_launched() -> bool:
    """Whether an MPI launcher started this process as one of several."""
    return any(count > 1 for count in launched_sizes().values())


def launched_sizes() -> dict[str, int]:
    """How many processes each launcher's variable says were started."""
    sizes = {variable: os.environ.get(variable, "") for variable in _SIZE_VARIABLES}
    # A shell from `srun --pty` hands its step's size to all that it starts, though it runs alone.
    # So the first task of a step is alone too, unless Slurm has offered it a link to the others.
    linked = "PMIX_RANK" in os.environ and "SLURM_PTY_PORT" not in os.environ
    if not any(sizes.values()) and (linked or launched_rank()):
        sizes["SLURM_STEP_NUM_TASKS"] = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    return {variable: int(size) for variable, size in sizes.items() if size.isdigit()}


def speaks_for_all() -> bool:
    """Whether this process tells of errors: it is the first, or has no link to the first."""
    mpi = sys.modules.get("mpi4py.MPI")
    return launched_rank() == 0 or bool(mpi and mpi.COMM_WORLD.size == 1)


def all_ranks_arrive() -> bool:
    """Wait a while for the other ranks, which come here too if they have met the same error."""
    if is_launched():
        with suppress(ImportError):
            mpi = import_module("mpi4py.MPI")
            request, deadline = mpi.COMM_WORLD.Ibarrier(), time.monotonic() + 10
            while not request.Test():
                if time.monotonic() > deadline:
                    return False
                time.sleep(0.01)
    return True


def abort_all_ranks() -> None:
    """End the other ranks, if there are any."""
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(1)


def use_one_thread() -> None:
    """Ranks are the parallelism: BLAS threads would only compete with them. Call before NumPy."""
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")


def replace_unreadable_configuration(stand_in: Path) -> None:
    """FFCx looks for options under the home folder, and fails if it may not even look."""
    try:
        Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "ffcx").stat()
    except FileNotFoundError:
        pass
    except OSError:
        os.environ["XDG_CONFIG_HOME"] = str(stand_in)


def import_with_own_hdf5(name: str) -> Any:
    """Import h5py or netCDF4, whose wheels each bring an HDF5.

    `dolfinx.fem.petsc` makes PETSc's HDF5 global, and they would bind to that one and fail.
    """
    flags = sys.getdlopenflags()
    if name not in sys.modules and hasattr(ctypes.CDLL(None), "H5open"):
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return import_module(name)
    finally:
        sys.setdlopenflags(flags)


def require_dolfinx() -> None:
    """Load MPI, PETSc and DOLFINx, in the order that they need."""
    try:
        import_module("mpi4py.MPI")
        # Left alone, DOLFINx offers PETSc our command line. Each start adds a collective call at
        # exit, so a second one on a single rank would hang the run. PETSc's signal handler
        # would abort it over a closed pipe.
        if "petsc4py.PETSc" not in sys.modules:
            import_module("petsc4py").init(["pf-fem", "-no_signal_handler"])
        scalar = import_module("petsc4py.PETSc").ScalarType.__name__
        if scalar == "float64":
            import_module("dolfinx")
    except (ImportError, RuntimeError) as error:
        raise RunError(
            f"DOLFINx 0.11 with PETSc and MPI is needed, and cannot be loaded: {error}. On Linux "
            "x86-64, pip install dolfinx-solver-real; elsewhere see docs/install.md."
        ) from None
    if scalar != "float64":
        raise RunError(
            f"This PETSc computes in {scalar}, and pf-fem needs real numbers in double precision. "
            "Load or install the real build of PETSc and DOLFINx: see docs/install.md."
        )


def mpirun() -> str | None:
    """The launcher beside this Python if there is one, since that belongs to our MPI."""
    beside = os.pathsep.join((str(Path(sys.executable).parent), sysconfig.get_path("scripts")))
    found = (
        shutil.which(name, path=path) for path in (beside, None) for name in ("mpirun", "mpiexec")
    )
    return next(filter(None, found), None)


def relaunch(ranks: int, arguments: list[str]) -> NoReturn:
    """Replace this process by `ranks` processes of pf-fem, so that signals reach the launcher."""
    if not (launcher := mpirun()):
        raise InputError("-n needs mpirun, which is neither beside Python nor on the PATH.")
    if sys.stdout.isatty():
        os.environ["PF_FEM_TERMINAL"] = "1"
    os.execv(
        launcher, [launcher, "-n", str(ranks), sys.executable, "-P", "-m", "pf_fem", *arguments]
    )


def versions() -> dict[str, str]:
    """Of pf-fem and the libraries that make its numbers."""
    require_dolfinx()
    from mpi4py import MPI
    from petsc4py import PETSc

    vendor, release = MPI.get_vendor()
    found = {"pf-fem": __version__, "python": platform.python_version()}
    found |= {name: import_module(name).__version__ for name in ("dolfinx", "numpy", "numba")}
    petsc = ".".join(map(str, PETSc.Sys.getVersion()))
    return found | {"petsc": petsc, "mpi": f"{vendor} {'.'.join(map(str, release))}"}


def describe() -> str:
    """Versions, the MPI launcher, and what is missing."""
    try:
        rows = versions()
    except RunError as error:
        rows = {"pf-fem": __version__, "dolfinx": f"MISSING: {error}"}
    for name, purpose in _NEEDED_FOR.items():
        try:
            rows[name] = import_module(name).__version__
        except (ImportError, OSError) as error:
            rows[name] = f"MISSING, needed for {purpose}: {error}"
    rows["mpirun"] = mpirun() or "MISSING, needed for more than one rank"
    compiler = shutil.which(
        (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    )
    headers = Path(sysconfig.get_path("include"), "Python.h").exists()
    missing = 'MISSING (or Python\'s headers are), needed for assembly = "ufl"'
    rows["C compiler"] = compiler if compiler and headers else missing
    return "\n".join(f"{name:<12}{text}" for name, text in rows.items())
