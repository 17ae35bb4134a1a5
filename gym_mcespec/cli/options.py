"""The declarations of the arguments and options that several commands share."""

from typing import Annotated

from typer import Argument, Option

Env = Annotated[str, Argument(metavar="ENV", help="An env id, or an AIGER circuit.", show_default=False)]
SpecArgument = Annotated[str, Argument(metavar="SPEC", help="A formula, or a spec file.", show_default=False)]
Logs = Annotated[
    list[str], Argument(metavar="LOG...", help="Files, folders, Minari ids, or - for stdin.", show_default=False)
]
Output = Annotated[str, Option("--output", "-o", metavar="FILE", help="The file to write.", show_default=False)]
Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Also print the ranking, the fitted teacher and every note.")]
Kwargs = Annotated[
    list[str] | None, Option("--kwarg", metavar="KEY=VALUE", help="An argument of the env, as in slip=0.1.")
]
Wrappers = Annotated[
    list[str] | None,
    Option("--wrapper", metavar="NAME[=JSON]", help="""A wrapper, as in 'StochasticActionWrapper={"prob": 0.9}'."""),
]
Imports = Annotated[
    list[str] | None,
    Option("--import", metavar="MODULE", help="Run a module or .py file that registers envs, rules or atoms."),
]
Labels = Annotated[
    str | None,
    Option(metavar="MODULE:FUNCTION", help="The names that hold, from the env, an observation and perhaps the info."),
]
LogLabels = Annotated[
    str | None,
    Option(
        "--labels",
        metavar="MODULE:FUNCTION|COLUMNS",
        help="The names that hold, from the env and an observation; or a table's columns, as in goal,lava.",
    ),
]
Features = Annotated[
    str | None, Option(metavar="MODULE:FUNCTION", help="A few numbers to stand for an observation, such as an image.")
]
Names = Annotated[
    str | None, Option(metavar="A,B", help="A name for each number of the observation, as in x,speed,angle,spin.")
]
Normalize = Annotated[
    str | None, Option(metavar="FILE|none", help="The agent's saved VecNormalize, which can run code as agents can.")
]
FrameStack = Annotated[int | None, Option(help="The frames in the agent's VecFrameStack. [default: by its shape]")]
LogEnv = Annotated[str | None, Option("--env", metavar="ID", help="The env of episodes that name none.")]
SkipBad = Annotated[bool, Option("--skip-bad", help="Leave out episodes that cannot be read, and count them.")]
Autoreset = Annotated[
    str | None,
    Option(
        metavar="next-step|same-step|disabled",
        help="The autoreset mode of the vector env that the logs come from. [default: detected]",
    ),
]
NumEnvs = Annotated[
    int | None,
    Option(metavar="N", help="The number of envs whose rows take turns in a table of steps. [default: detected]"),
]
Epsilon = Annotated[float, Option(help="How far the model may be from a probability that is no simple fraction.")]
MaxStates = Annotated[int, Option(help="Refuse a problem with more states than this.")]
