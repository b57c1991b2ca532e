"""The `swtorch` command: thin wrappers over the public interface."""

import sys

import typer

from swtorch._utils.warning_filters import kept_filters
from swtorch._utils.words import printable
from swtorch._version import __version__
from swtorch.cli import analyse, benchmark, demo, init, planning, pretrain, simulate
from swtorch.cli.flags import HELP_WIDTH, GroupedCommand
from swtorch.errors import LearnerError
from swtorch.notes import Note, warnings_sent_to

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": HELP_WIDTH},
)
_ANALYSES = (analyse.fit, analyse.check, analyse.compare, analyse.report, analyse.placebo)
for command in (
    init.init,
    *_ANALYSES,
    pretrain.pretrain,
    planning.power,
    planning.allocate,
    demo.demo,
    simulate.simulate,
    benchmark.benchmark,
):
    app.command(cls=GroupedCommand)(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"swtorch {__version__}")
        raise typer.Exit


@app.callback()
def _about(version: bool = typer.Option(False, "--version", callback=_version, help="Show the version.")) -> None:
    """Analyse stepped-wedge trials. Start with `swtorch demo`, then `swtorch init` and `check` on your own file."""


def _warn(note: Note) -> None:
    print(printable(note), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends in one short message and exit status 2."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label must not crash a legacy console
    try:
        with kept_filters(), warnings_sent_to(_warn):
            app(arguments, prog_name="swtorch")
    except (ValueError, OSError, MemoryError, LearnerError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        raise SystemExit(2) from error
