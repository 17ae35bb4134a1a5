"""Compares what we write and read with Spot, Graphviz and LTLf2DFA, on random formulas. Any difference is a finding.

It needs conda-forge's spot, which brings Graphviz, and PyPI's ltlf2dfa with MONA. --without-ltlf2dfa leaves that out.
"""

import argparse
import collections
import random
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import _checkout  # noqa: F401
import spot

from gym_mcespec import McespecError, Spec
from tests import oracles

ATOMS = ["a", "has_key", "goal"]
ODD_ATOMS = ["Goal", "xor", "M"]  # Spot would take these for operators
TRACES = 20
Trace = list[set[str]]
Checks = Iterator[tuple[str, bool]]


def run(*command: str, text: str = "") -> str:
    return subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout


def spot_accepts(automaton: "spot.twa_graph", trace: Trace, atoms: list[str]) -> bool:
    """Say, by Spot alone, whether the automaton shares a word with the formula that spells the trace out."""
    spelt = "X false"
    for number, step in enumerate(reversed(trace)):
        now = " & ".join(f'{"" if name in step else "!"}"{name}"' for name in atoms)
        spelt = f"{now} & X[!]({spelt})" if number else f"{now} & {spelt}"
    return not spot.product(automaton, spot.ltlf_to_mtdfa(spelt)).is_empty()


def load(text: str, folder: Path) -> tuple[Spec, bool]:
    """Return the spec of an HOA text, and whether reading it gave a warning."""
    (folder / "spec.hoa").write_text(text)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        spec = Spec.load(folder / "spec.hoa")
    return spec, bool(said)


def without_name(text: str) -> str:
    return re.sub(r'(?<!-)name: "(?:[^"\\]|\\.)*"', "", text)


def written_by_spot(formula: str) -> Iterator[tuple[str, str]]:
    """Yield HOA texts from Spot. Names are taken out where possible, so only the automaton counts."""
    for option in ("-H", "-Hb", "-Hi", "-Hk", "-Hl", "-H1.1"):
        yield "ltlf2dfa", without_name(run("ltlf2dfa", option, "-f", formula))
    yield "ltlf2dfa | autfilt", run("autfilt", text=run("ltlf2dfa", "-f", formula))
    # Without the states' names, in which Spot 2.16 does not escape quotes.
    yield "as_twa with marks on states", spot.ltlf_to_mtdfa(formula).as_twa(True, False).to_str()
    infinite = spot.from_ltlf(formula).translate("buchi", "sbacc").to_str()
    for options in (["-H"], ["-Hi", "--complete"]):
        yield "autfilt --to-finite", run("autfilt", *options, text=run("autfilt", "--to-finite", text=infinite))


def check_spot(spec: Spec, traces: list[Trace], atoms: list[str], folder: Path) -> Checks:
    ours = spot.twadfa_to_mtdfa(spot.automaton(spec.to_text("hoa")))
    for trace in traces:
        yield "Spot's verdict on a trace, from our HOA", spot_accepts(ours, trace, atoms) == spec.accepts(trace)
    yield "Graphviz draws our graph", "<svg" in run("dot", "-Tsvg", text=spec.to_text("dot"))
    try:
        formula = spec.to_text("spot")
    except McespecError:  # it has past operators
        return
    theirs = spot.ltlf_to_mtdfa(formula)
    yield "Spot finds our formula and our HOA equivalent", spot.product_xor(ours, theirs).is_empty()
    for trace in traces:
        yield "Spot's verdict on a trace, from our formula", spot_accepts(theirs, trace, atoms) == spec.accepts(trace)
    for source, text in written_by_spot(formula):
        yield f"We read HOA from {source} as the same spec", load(text, folder)[0] == spec
    if "X" in formula:  # with it, finite and infinite words differ by more than the repeated last letter
        return
    for option in ("--buchi", "--ba"):
        text = run("ltl2tgba", option, "-f", formula)
        yield "We read a named automaton for infinite words as its formula", load(text, folder)[0] == spec
        read, has_warned = load(without_name(text), folder)
        yield "We warn of a nameless one exactly if we read it as another spec", has_warned == (read != spec)


def check_ltlf2dfa(spec: Spec, traces: list[Trace]) -> Checks:
    from ltlf2dfa.parser.ltlf import LTLfParser

    try:
        formula = spec.to_text("ltlf2dfa")
    except McespecError:  # it has past operators, or an atom that LTLf2DFA cannot read
        return
    table = LTLfParser()(formula).to_dfa(mona_dfa_out=True)
    names = re.findall(r"free variables:(.*)", table)[0].lower().split()
    accepting = re.findall(r"Accepting states:(.*)", table)[0].split()
    edges = re.findall(r"State (\d+): ([01X]*) ?-> state (\d+)", table)
    for trace in traces:
        state = "0"
        for step in [set(), *trace]:  # MONA's automata first read a letter that means nothing
            bits = "".join(str(int(name in step)) for name in names)
            state = next(to for at, when, to in edges if at == state and re.fullmatch(when.replace("X", "."), bits))
        yield "LTLf2DFA's verdict on a trace, from our formula", (state in accepting) == spec.accepts(trace)


def random_trace(rng: random.Random, atoms: list[str]) -> Trace:
    length = rng.randint(1, 7)
    return [{name for name in atoms if rng.random() < 0.5} for _ in range(length)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--formulas", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--without-ltlf2dfa", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("error", UserWarning)
    rng = random.Random(args.seed)
    counts = collections.Counter()
    agreed = collections.Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(args.formulas):
            atoms = ATOMS if number % 5 else ODD_ATOMS
            spec = Spec(oracles.text(oracles.random_formula(rng, atoms, rng.randint(2, 4))))
            traces = [random_trace(rng, atoms) for _ in range(TRACES)]
            checks = list(check_spot(spec, traces, atoms, Path(scratch)))
            if not args.without_ltlf2dfa:
                checks += check_ltlf2dfa(spec, traces)
            counts.update(name for name, _ in checks)
            agreed.update(name for name, passed in checks if passed)
            for name in {name for name, passed in checks if not passed}:
                print(f"FINDING {name}: {spec}", flush=True)
    print(f"Spot {spot.version()}, {args.formulas} formulas")
    for name, count in counts.items():
        print(f"{agreed[name]:7,} of {count:7,}  {name}")
    return int(agreed != counts)


if __name__ == "__main__":
    sys.exit(main())
