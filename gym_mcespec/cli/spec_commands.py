"""The `convert` command, which writes a spec in another tool's format."""

import sys
from typing import Annotated

from typer import Option

from gym_mcespec.base.files import write_text
from gym_mcespec.cli import options, parsing


def convert(
    spec: options.SpecArgument,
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
    names: options.Names = None,
) -> None:
    """Write a spec as a reward machine, HOA, LTLf or Graphviz."""
    from gym_mcespec.logic.formats.choice import format_of_name, is_machine_file
    from gym_mcespec.logic.formats.events import add_events
    from gym_mcespec.logic.observation_names import check_names, named_parts
    from gym_mcespec.logic.spec import Spec, as_spec, carrying_names

    event_atoms: dict[str, str] = {}
    add_events(event_atoms, events or "")
    output_format = to or format_of_name(output or "")

    # The events describe the input if that is a reward machine, and the output if that is one.
    output_events = event_atoms or None
    if event_atoms and is_machine_file(spec):
        task = Spec.load(spec, events=event_atoms)
        if output_format != "rm":
            output_events = None
    else:
        task = as_spec(spec)
    if form is not None:
        task = task.for_form(form)
    if names:
        task = carrying_names(task, named_parts(check_names(parsing.parse_names(names))))

    text = task.to_text(output_format, events=output_events).rstrip("\n")
    if output is None:
        print(text)
        return
    write_text(output, f"{text}\n")
    print(f"wrote {output} as {output_format}", file=sys.stderr)
