"""The folder of a run that was given none: it lasts for as long as any rank holds the result."""

import shutil
import weakref
from pathlib import Path

from pf_fem.results.result import Result
from pf_fem.support.parallel import Comm


def remove_when_dropped(result: Result, comm: Comm) -> None:
    """Ranks drop their results at different moments, so the last one removes it. All ranks."""
    claim = result.folder / f".held-by-{comm.rank}"
    claim.touch()
    comm.Barrier()
    weakref.finalize(result, _release, claim)


def _release(claim: Path) -> None:
    claim.unlink(missing_ok=True)
    if not any(claim.parent.glob(".held-by-*")):
        shutil.rmtree(claim.parent, ignore_errors=True)
