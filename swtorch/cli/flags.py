"""A flag for every setting, made from the fields that declare them."""

import copy
import inspect
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from swtorch._utils import values
from swtorch._utils.files import files_named
from swtorch._utils.parallel import on_scheduler
from swtorch._utils.settings import Setting, declared
from swtorch._utils.words import count, listing, split
from swtorch.cli.plan import SETTINGS, SHARED, Plan, make_plan, read_settings
from swtorch.notes import raise_warnings, warning
from swtorch.options import RUNNING

OUTPUT = "Output"
HELP_WIDTH = 100  # columns, if the terminal has them
_SHOW_ALL = "swtorch.help_all"  # a key of the context's `meta`
Command = Callable[..., None]


Scheduler = Annotated[
    str | None,
    typer.Option(
        help="Run on the Dask scheduler at this address.", metavar="ADDRESS", rich_help_panel=RUNNING, hidden=True
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on stdout.", rich_help_panel=OUTPUT)]
Csv = Annotated[
    Path | None, typer.Option("--csv", help="Also write the table to this CSV file.", rich_help_panel=OUTPUT)
]


def _show_all(ctx: typer.Context, asked: bool) -> None:
    if asked:
        ctx.meta[_SHOW_ALL] = True
        print(ctx.get_help())
        raise typer.Exit


HelpAll = Annotated[
    bool, typer.Option("--help-all", help="Show every option and exit.", callback=_show_all, is_eager=True, hidden=True)
]


class GroupedCommand(TyperCommand):
    """Lists its flags under their headings, and tells of a repeated flag that loses a value.

    A flag that typer knows as hidden is an advanced one: `--help` leaves it out, and `--help-all` lists it.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        # The usual parser keeps only a flag's last value, so a twin that keeps them all goes first.
        twin = copy.copy(self)
        twin.params = [copy.copy(parameter) for parameter in self.params]
        single = [item for item in twin.params if item.param_type_name == "option" and not item.multiple]
        for parameter in single:
            parameter.multiple = True
        given = twin.make_parser(ctx).parse_args(list(args))[0]
        for parameter in single:
            found = given.get(str(parameter.name))
            if not isinstance(found, list) or not _loses_a_value(parameter, found):
                continue
            if parameter.name == "outcome":  # the user expects several analyses
                raise ValueError(_repeated(parameter, found))
            # Scripts override a setting by repeating its flag, so that must go on working.
            raise_warnings([warning("repeated_flag", f"{_repeated(parameter, found)} Only the last counts.")])
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Typer shows headings only in the mode that reads text as markup."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            shown: Any = copy.copy(parameter)
            if ctx.meta.get(_SHOW_ALL):
                shown.hidden = False
            entry = shown.get_help_record(ctx)
            heading = "Arguments" if parameter.param_type_name == "argument" else "Options"
            if entry is not None:
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or heading, []).append(entry)
        for heading, entries in sections.items():
            with formatter.section(heading):
                formatter.write_dl(entries)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """End the short help by pointing to the whole one."""
        advanced = [item for item in self.params if getattr(item, "hidden", False) and item.name != "help_all"]
        if advanced and not ctx.meta.get(_SHOW_ALL):
            formatter.write_paragraph()
            formatter.write_text(f"For {count(len(advanced), 'more option')}: {ctx.command_path} --help-all")


def _takes_several(parameter: Any) -> bool:
    return parameter.metavar == "A,B" or parameter.name in ("outcome", "cluster", "iccs")


def _loses_a_value(parameter: Any, found: list[Any]) -> bool:
    """Whether the last of a flag's values, which is the one that counts, leaves out any other."""
    if _takes_several(parameter):
        return any(not set(split(text)) <= set(split(found[-1])) for text in found)
    return len(set(found)) > 1


def _repeated(parameter: Any, found: list[Any]) -> str:
    flag = parameter.opts[0]
    if parameter.secondary_opts:
        return f"{flag} and {parameter.secondary_opts[0]} contradict each other. Give one of them."
    advice = "It takes one value in each run."
    if _takes_several(parameter):
        advice = "Give it once, with commas between the values."
    return f"{flag} was given {len(found)} times: {listing(found)}. {advice}"


def _help(setting: Setting) -> str:
    if setting.default is MISSING:
        return f"{setting.help} Required."
    if isinstance(setting.default, bool):
        return f"{setting.help} Default: {'on' if setting.default else 'off'}."
    return setting.help if setting.default in (None, ()) else f"{setting.help} Default: {setting.default}."


def _parameter(setting: Setting) -> inspect.Parameter:
    flag = setting.name.replace("_", "-")
    shared: dict[str, Any] = {"help": _help(setting), "rich_help_panel": setting.group, "hidden": setting.advanced}
    annotation: Any
    if setting.kind == "switch":
        annotation = Annotated[bool | None, typer.Option(f"--{flag}/--no-{flag}", **shared)]
    elif setting.kind == "list":
        annotation = Annotated[list[str] | None, typer.Option(f"--{flag}", metavar="A,B", **shared)]
    else:
        shown = "N" if setting.kind in ("integer", "number") else "|".join(setting.choices) or "TEXT"
        annotation = Annotated[str | None, typer.Option(f"--{flag}", metavar=shown, **shared)]
    return inspect.Parameter(setting.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _value(setting: Setting, given: Any) -> Any:
    if setting.kind == "list":
        parts = [part for text in given for part in split(text)]
        return parts[0] if len(parts) == 1 else parts
    if setting.kind == "integer" and given.removeprefix("-").isdecimal():
        return int(given)
    if setting.kind == "number" and (number := values.number(given)) is not None:
        return number
    return given


def _take(settings: Iterable[Setting], given: dict[str, Any]) -> dict[str, Any]:
    """Remove these settings from a command's arguments, and return the values of those whose flags were used."""
    flags = [(setting, given.pop(setting.name)) for setting in settings]
    return {setting.name: _value(setting, value) for setting, value in flags if value is not None}


def planned(*holders: type, also: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command that takes a `Plan` the data file, `--config`, and flags for the shared settings and its own."""
    names = [setting.name for holder in (*SHARED, *holders) for setting in declared(holder)]
    return partial(_with_flags, [*names, *also])


def _with_flags(names: list[str], command: Command) -> Command:
    def run(
        file: Annotated[Path | None, typer.Argument(help="The trial's data.", metavar="FILE")] = None,
        config: Annotated[Path | None, typer.Option(help="A TOML analysis plan. Flags override it.")] = None,
        as_published: Annotated[
            bool,
            typer.Option(
                "--as-published",
                help="Take the paper's recipe, in place of any options of a plan but its estimand.",
                hidden=True,
            ),
        ] = False,
        *,
        scheduler: Scheduler = None,
        help_all: HelpAll = False,
        **given: Any,
    ) -> None:
        typed = _take([SETTINGS[name] for name in names], given)
        plan: Plan = make_plan(file, config, as_published, typed)
        with on_scheduler(scheduler):
            command(plan, **given)

    *leading, scheduler, help_all, _ = inspect.signature(run).parameters.values()
    return _with_signature(
        run, command, [*leading, *(_parameter(SETTINGS[name]) for name in names), scheduler, help_all]
    )


@dataclass(frozen=True)
class Configured:
    """What a settings file and the flags together say."""

    settings: dict[str, Any]
    inputs: list[Path]  # that file, and every file that it or a flag names


def configured(*holders: type) -> Callable[[Command], Command]:
    """Give a command that takes `Configured` the flag `--config`, and a flag for each setting of the holders."""
    settings = {setting.name: setting for holder in holders for setting in declared(holder)}

    def decorate(command: Command) -> Command:
        def run(
            config: Annotated[
                Path | None,
                typer.Option(help="A TOML file of these settings. Flags override it."),
            ] = None,
            *,
            help_all: HelpAll = False,
            **given: Any,
        ) -> None:
            typed = _take(settings.values(), given)
            from_file = read_settings(config, ["file", *settings]) if config else {}
            inputs = [*([config] if config else []), *files_named(from_file), *files_named(typed)]
            command(Configured(from_file | typed, inputs), **given)

        config, help_all, _ = inspect.signature(run).parameters.values()
        return _with_signature(run, command, [config, *map(_parameter, settings.values()), help_all])

    return decorate


def _with_signature(run: Command, command: Command, shared: list[inspect.Parameter]) -> Command:
    """Show typer the shared parameters, followed by all but the first of the command's own."""
    _, *own = inspect.signature(command).parameters.values()
    parameters = [*shared, *(item.replace(kind=item.KEYWORD_ONLY) for item in own)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {item.name: item.annotation for item in parameters}
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    return run
