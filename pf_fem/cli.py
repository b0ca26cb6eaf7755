"""The command line: arguments in, library calls out."""

import atexit
import functools
import gc
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import pf_fem as pf
from pf_fem.support import environment
from pf_fem.support.errors import InputError, InputWarning, RunError, name_flags

FILE = click.Path(path_type=Path)
RANKS = click.IntRange(1, 100_000)
type Command = Callable[..., None]


def takes_case(command: Command) -> Command:
    """Add CASE, and the options that change it."""
    return _decorated(
        command,
        click.argument("case", type=FILE),
        click.option(
            "--set",
            "settings",
            multiple=True,
            metavar="KEY=VALUE",
            help="Override a key of the case.",
        ),
        click.option("--unset", multiple=True, metavar="KEY", help="Remove a key or a table."),
    )


def fills_folder(suffix: str) -> Callable[[Command], Command]:
    """Make a command of `work(case, output, **options)`, which may run on several ranks."""

    def decorate(work: Command) -> Command:
        @functools.wraps(work)
        def command(
            case: Path,
            settings: list[str],
            unset: list[str],
            output: Path | None,
            ranks: int | None,
            **options: Any,
        ) -> None:
            _launch(ranks)
            work(_read(case, settings, unset), output or Path(case.stem + suffix), **options)

        where = f"The result folder.  [default: CASE's name + {suffix}]"
        return _decorated(
            command,
            takes_case,
            click.option("-o", "--output", type=FILE, help=where),
            click.option("-n", "--ranks", type=RANKS, help="Run on this many MPI ranks."),
            click.option("--overwrite", is_flag=True, help="Replace an earlier result."),
        )

    return decorate


def _launch(ranks: int | None) -> None:
    """Start the same command anew on so many `ranks`, unless it runs on them already."""
    if ranks and ranks > 1 and not environment.is_launched():
        words = sys.argv[1:]
        end = words.index("--") if "--" in words else len(words)
        # The last -n wins, so the ranks start no ranks of their own.
        environment.relaunch(ranks, [*words[:end], "--ranks=1", *words[end:]])


def _decorated(command: Command, *decorators: Callable[[Command], Command]) -> Command:
    for decorator in reversed(decorators):
        command = decorator(command)
    return command


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(pf.__version__, prog_name="pf-fem")
def commands() -> None:
    """Ground freezing and thawing. Exit status: 0 done, 2 bad input, 1 the run failed."""


@commands.command()
@fills_folder(".out")
@click.option("--resume", is_flag=True, help="Continue from the last checkpoint.")
def run(case: Any, output: Path, **flags: bool) -> None:
    """Run a case file."""
    pf.run(case, output, progress=True, **flags)


@commands.command("map")
@fills_folder(".map")
@click.option("--resume", is_flag=True, help="Run only the cells that are missing.")
def map_cells(case: Any, output: Path, **flags: bool) -> None:
    """Run a column for each cell of the series with location = "all"."""
    pf.map(case, output, progress=True, **flags)


@commands.command()
@fills_folder(".sweep")
@click.option("--vary", multiple=True, metavar="KEY=A,B,C", help="Run each of these values.")
@click.option("--table", type=FILE, help="A row for each member, and a column for each key.")
@click.option("--samples", type=int, metavar="N", help="Fill the free parameters' ranges.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Draw other samples.")
@click.option("--resume", is_flag=True, help="Run only the members that are missing.")
def sweep(case: Any, output: Path, vary: list[str], **options: Any) -> None:
    """Run a case many times: for every combination of --vary, --table and --samples."""
    from pf_fem.studies.sweeps.members import parse_variations

    pf.sweep(case, output, vary=parse_variations(vary), progress=True, **options)


@commands.command()
@fills_folder(".fit")
@click.option("--closures", is_flag=True, help="Rank equilibrium, kinetics and hysteresis.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Draw other starts and samples.")
def calibrate(case: Any, output: Path, **options: Any) -> None:
    """Fit a case's free parameters to its observations."""
    pf.calibrate(case, output, progress=True, **options)


@commands.command()
@takes_case
@click.option(
    "--picture", type=FILE, help="Where to draw the mesh.  [default: CASE's name + .mesh.png]"
)
@click.option("--no-picture", is_flag=True, help="Draw nothing.")
@click.option(
    "--convergence", is_flag=True, help="Also run it, with finer cells and shorter steps."
)
@click.option("-n", "--ranks", type=RANKS, help="Make those runs on this many MPI ranks.")
def check(
    case: Path,
    settings: list[str],
    unset: list[str],
    picture: Path | None,
    no_picture: bool,
    convergence: bool,
    ranks: int | None,
) -> None:
    """Read everything and print what was understood. Only --convergence solves anything."""
    if ranks and not convergence:
        raise InputError("-n goes with --convergence. The check itself takes one rank.")
    _launch(ranks)
    picture = None if no_picture else picture or Path(f"{case.stem}.mesh.png")
    read, first = _read(case, settings, unset), environment.launched_rank() == 0
    if convergence:
        environment.require_dolfinx()
        from pf_fem.support.parallel import from_root, world

        from_root(world(), lambda: click.echo(pf.check(read, picture)))
        found = pf.check_convergence(read, show=click.echo)
        if first:
            click.echo(found)
    elif first:
        click.echo(pf.check(read, picture))
    else:
        environment.require_dolfinx()


@commands.command()
@click.argument("template")
@click.argument("folder", metavar="DIR", type=FILE)
def init(template: str, folder: Path) -> None:
    """Write a commented case that runs: column, embankment, building, ice-wedges or pond."""
    case = pf.init(template, folder)
    click.echo(f"Wrote {case}. Edit it, or run it as it is: pf-fem run {case}")


@commands.command()
@click.argument("folder", metavar="DIR", type=FILE)
def report(folder: Path) -> None:
    """Draw a result folder's pictures into one report.html."""
    click.echo(f"Wrote {pf.report(folder)}")


@commands.command()
@click.argument("folders", metavar="DIR DIR...", nargs=-1, required=True, type=FILE)
@click.option(
    "-o",
    "--output",
    type=FILE,
    default="comparison.html",
    show_default=True,
    help="The page to write.",
)
@click.option("--title", help="The page's heading.")
def compare(folders: tuple[Path, ...], output: Path, title: str | None) -> None:
    """Set finished runs side by side on one page. Differences count from the first."""
    click.echo(f"Wrote {pf.compare(folders, output, title=title)}")


@commands.command()
@click.argument("benchmarks", nargs=-1)
def verify(benchmarks: tuple[str, ...]) -> None:
    """Run the benchmarks against exact solutions, or those named, and print a table."""
    if not pf.verification.verify(benchmarks, show=click.echo):
        sys.exit(1)


@commands.command("fit-curve")
@click.argument("data", type=FILE)
@click.option("--temperature", metavar="COLUMN", help="Its name, or position from 1.")
@click.option("--liquid", metavar="COLUMN", help="The column of liquid water content.")
@click.option("--curve", metavar="TYPE", help="Fit this type of freezing curve only.")
@click.option("--closure", metavar="TYPE", help="Give the block for this closure.")
@click.option("--water-content", type=float, help="The total (m³/m³).  [default: fitted]")
@click.option("--warmest", default=2.0, show_default=True, help="Ignore the misfit above this °C.")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="How to read DATA.")
@click.option("--picture", type=FILE, help="Where to plot.  [default: DATA's name + .fit.png]")
@click.option("--no-picture", is_flag=True, help="Draw nothing.")
def fit_curve(
    data: Path, settings: list[str], picture: Path | None, no_picture: bool, **choices: Any
) -> None:
    """Fit a freezing curve and a closure to measured temperature and liquid water content."""
    from pf_fem.case.toml import parse_setting

    fit = pf.fit_curve(data, reading=dict(map(parse_setting, settings)), **choices)
    click.echo(fit)
    if not no_picture:
        drawn = fit.plot(picture or f"{data.stem}.fit.png", overwrite=picture is not None)
        click.echo(f"\nPicture: {drawn}")


@commands.command()
def info() -> None:
    """Versions, MPI, and what is missing."""
    click.echo(environment.describe())


def _read(case: Path, settings: list[str], unset: list[str]) -> Any:
    from pf_fem.case.toml import parse_setting

    return pf.Case.from_file(case, dict(map(parse_setting, settings)), unset=unset)


def main() -> None:
    """Run a command. Our errors are raised on all ranks together, and rank 0 tells of them."""
    environment.use_one_thread()
    name_flags()
    # The imports make a million objects and no garbage; collecting them, here and at exit, is slow.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    plain_format = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *rest, **keys: (
        f"Warning: {message}\n"
        if category is InputWarning
        else plain_format(message, category, *rest, **keys)
    )
    try:
        commands(prog_name="pf-fem")
    except (InputError, RunError) as error:
        message = "\n".join((f"Error: {error}", *getattr(error, "__notes__", ())))
        if first := environment.speaks_for_all():
            click.echo(message, err=True)
        if not environment.all_ranks_arrive():
            if not first:
                click.echo(message, err=True)
            environment.abort_all_ranks()
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception:
        # Anything else may have struck one rank alone, and the others would wait for it forever.
        traceback.print_exc()
        environment.abort_all_ranks()
        sys.exit(1)
