"""`swtorch pretrain`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import swtorch as sw
from swtorch._utils.files import check_outputs
from swtorch._utils.settings import among
from swtorch._utils.words import count, printable
from swtorch.cli.flags import OUTPUT, Configured, configured
from swtorch.io.read import read_file
from swtorch.io.reading import Reading
from swtorch.options import Pretraining
from swtorch.trial.needed import needed_columns

Model = Annotated[
    Path, typer.Option("--output", "--out", "-o", "--save", help="The model file to write.", rich_help_panel=OUTPUT)
]


@configured(Pretraining, Reading)
def pretrain(
    given: Configured,
    file: Annotated[Path | None, typer.Argument(help="Records from before the trial.", metavar="FILE")] = None,
    output: Model = Path("prior.swm"),
) -> None:
    """Learn the outcome from earlier records, and write a model for --prior."""
    file = file or given.settings.get("file")
    if file is None:
        raise ValueError("Name the file of earlier records, after the command or as file = ... in the settings.")
    if "outcome" not in given.settings:
        raise ValueError("Name the outcome column with --outcome, or in the settings.")
    check_outputs([file, *given.inputs], output)
    table = read_file(file, Reading(**among(Reading, given.settings)), choose=partial(needed_columns, given.settings))
    model = sw.pretrain(table, **among(Pretraining, given.settings))
    model.save(output)
    learned = f"Learned {model.outcome!r} from {count(model.n_rows, 'row')}."
    print(printable(learned), printable(f"Wrote {output}"), f"SHA-256 {model.sha256}", sep="\n")
