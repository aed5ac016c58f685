"""The `dcep` command."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from dcep.commands.advise import advise
from dcep.commands.calibrate import calibrate
from dcep.commands.check import check
from dcep.commands.export import export
from dcep.commands.interrupts import insistent_ctrl_c
from dcep.commands.running import compare, simulate, train
from dcep.commands.scenario import scenario
from dcep.commands.sweep import sweep
from dcep_components.base.errors import InputError
from dcep_components.base.files import printable

# Plain help, because loading rich would double the time that --help takes.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (check, simulate, train, compare, scenario, calibrate, sweep, advise, export):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        import dcep

        print(dcep.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Assemble district cooling plants from TOML, and run them at the least electricity cost."""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 on bad input, 1 if a solver fails, 130 on Ctrl-C and 143 on SIGTERM."""
    if arguments is None:  # the process is ours. Collecting garbage as libraries load takes a tenth of a short run
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    logging.basicConfig(format="note: %(message)s")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())  # for module:Class
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        with insistent_ctrl_c():
            app(arguments, prog_name="dcep")
    except InputError as error:
        print("\n".join(f"error: {printable(line)}" for line in str(error).split("\n")), file=sys.stderr)
        sys.exit(2)
    except RuntimeError as error:
        from dcep_assembly.evaluation.kernel import SolverError

        if not isinstance(error, SolverError):
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
