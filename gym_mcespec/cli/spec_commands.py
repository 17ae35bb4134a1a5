"""Commands about a spec."""

import sys
from typing import Annotated

from typer import Option

from gym_mcespec.base.files import write_text
from gym_mcespec.cli.options import SpecArgument


def convert(
    spec: SpecArgument,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="The file to write. [default: print]")
    ] = None,
    to: Annotated[
        str | None,
        Option(metavar="json|rm|hoa|spot|ltlf2dfa|dot", help="The format. [default: by the file's name, else json]"),
    ] = None,
    events: Annotated[
        str | None, Option(metavar="f=coffee,g=office", help="The atoms of a reward machine's events.")
    ] = None,
    form: Annotated[str | None, Option(metavar="TEXT", help="Take the formula for this form of mission.")] = None,
) -> None:
    """Write a spec as a reward machine, HOA, LTLf or Graphviz."""
    from gym_mcespec.logic.formats.choice import format_of_name
    from gym_mcespec.logic.formats.events import add_events
    from gym_mcespec.logic.spec import Spec, as_spec, is_machine_file

    atoms: dict[str, str] = {}
    add_events(atoms, events or "")
    to = to or format_of_name(output or "")
    from_machine = bool(atoms) and is_machine_file(spec)
    task = Spec.load(spec, events=atoms) if from_machine else as_spec(spec)
    task = task if form is None else task.for_form(form)
    text = task.to_text(to, events=None if from_machine and to != "rm" else atoms or None).rstrip("\n")
    if output is None:
        print(text)
    else:
        write_text(output, f"{text}\n")
        print(f"wrote {output} as {to}", file=sys.stderr)
