"""The `swtorch` command: thin wrappers over the public interface."""

import sys
import warnings

import typer

from swtorch._version import __version__
from swtorch.cli import analyse, demo, init, planning, simulate
from swtorch.cli.flags import GroupedCommand
from swtorch.errors import AnalysisWarning, LearnerError
from swtorch.notes import Note
from swtorch.words import printable

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_ANALYSES = (analyse.fit, analyse.check, analyse.compare, analyse.report, analyse.placebo)
for command in (init.init, *_ANALYSES, planning.power, planning.allocate, demo.demo, simulate.simulate):
    app.command(cls=GroupedCommand)(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"swtorch {__version__}")
        raise typer.Exit


@app.callback()
def _about(version: bool = typer.Option(False, "--version", callback=_version, help="Show the version.")) -> None:
    """Analyse stepped-wedge trials. Start with `swtorch demo`, then `swtorch init` and `check` on your own file."""


def _warn(message: Warning | str, *where: object, **more: object) -> None:
    is_note = isinstance(message, AnalysisWarning) and isinstance(message.args[0], Note)  # which says so itself
    print(printable(str(message) if is_note else f"Warning: {message}"), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends in one short message and exit status 2."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label must not crash a legacy console
    try:
        with warnings.catch_warnings(action="always", category=AnalysisWarning):
            warnings.showwarning = _warn
            app(arguments, prog_name="swtorch")
    except (ValueError, OSError, MemoryError, LearnerError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        raise SystemExit(2) from error
