"""Choosing the layouts in which the spec and an alternative part ways: the env's own if it has any, or edited ones."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gym_mcespec.auditing.alternatives import Alternative
from gym_mcespec.auditing.config import ExperimentConfig
from gym_mcespec.auditing.edits import Edit, edited, make_thing
from gym_mcespec.auditing.things import Look, read_atom, things_on
from gym_mcespec.base.errors import TooLargeError
from gym_mcespec.base.names import roles_in
from gym_mcespec.base.places import Place, place_named
from gym_mcespec.demos.verdicts import has_form
from gym_mcespec.envs.tiles import TilesEnv
from gym_mcespec.logic.alphabet import monitor_of
from gym_mcespec.logic.spec import Spec
from gym_mcespec.planning.distances import shortest_witness
from gym_mcespec.teaching.hypotheses import Belief
from gym_mcespec.teaching.information import expected_information
from gym_mcespec.teaching.layouts import explore_layout
from gym_mcespec.worlds.layouts import Cell
from gym_mcespec.worlds.making import copy_env, reset
from gym_mcespec.worlds.minigrid.object_types import COLORS, HANDLED, PORTABLE
from gym_mcespec.worlds.world import World


class Trial(NamedTuple):
    """An episode to play: the seed of its layout, and the edit to make in that, if any."""

    seed: int
    edit: Edit | None = None

    def __str__(self) -> str:
        return f"seed {self.seed}"


class TrialChooser:
    """Chooses trials, by the information that an episode is expected to give about which of two tasks is meant.

    It works in a copy of the env, and takes each seed only once.
    """

    def __init__(self, spec: Spec, world: World, seeds: Iterator[int], config: ExperimentConfig) -> None:
        self._spec = spec
        self._world = World(copy_env(world.env))
        self._seeds = seeds
        self._config = config

    def choose(self, alternative: Alternative, n_trials: int) -> list[Trial]:
        """Return up to so many trials that separate an alternative from the spec. There may be none."""
        other = alternative.spec
        if alternative.kind == "place" and not self._spec.forms:
            # Going to a place always differs from taking the thing there. It only tells where the place is a detour.
            other &= self._spec
        try:
            trials = self._choose_seeds(other, n_trials)
            if self._world.dynamics.has_places:
                trials += self._choose_edits(other, n_trials - len(trials))
        except TooLargeError:  # the layouts cannot be rated
            return []
        return trials

    def _choose_seeds(self, other: Spec, n_trials: int) -> list[Trial]:
        trials = (Trial(seed) for seed in itertools.islice(self._seeds, self._config.max_seeds))
        separating = (trial for trial in trials if self._rate(trial, other) >= self._config.min_information)
        return list(itertools.islice(separating, n_trials))

    def _choose_edits(self, other: Spec, n_trials: int) -> list[Trial]:
        """Take the best edit of one layout after another. Give up after as many failures as trials are wanted."""
        trials: list[Trial] = []
        n_failures = 0
        while len(trials) < n_trials and n_failures < n_trials:
            trial = self._best_edit(next(self._seeds), other)
            if trial is None:
                n_failures += 1
            else:
                trials.append(trial)
        return trials

    def _best_edit(self, seed: int, other: Spec) -> Trial | None:
        config = self._config
        best = None
        best_information = config.min_information
        for edit in self._propose_edits(seed, other):
            information = self._rate(Trial(seed, edit), other)
            if information > best_information:
                best = Trial(seed, edit)
                best_information = information
            if information >= config.enough_information:
                break
        return best

    def _rate(self, trial: Trial, other: Spec) -> float:
        """Return the expected information in nats. It is 0 where the spec cannot be done, which is no fair test."""
        world = self._world
        with edited(world.env.unwrapped, trial.edit):
            layout = explore_layout(world, trial.seed, [*self._spec.atoms, *other.atoms], self._config.layouts)
        if not (has_form(self._spec, layout.form) and has_form(other, layout.form)):
            return 0.0
        monitors = [monitor_of(spec.for_form(layout.form), layout.alphabet).minimal() for spec in (self._spec, other)]
        n_steps = shortest_witness(layout.graph, layout.letters, monitors[0].table, monitors[0].accepting)
        if not 0 <= n_steps <= (world.step_limit() or n_steps):
            return 0.0
        return expected_information(layout, Belief(monitors, np.full(2, 0.5)), self._config.layouts)

    def _propose_edits(self, seed: int, other: Spec) -> list[Edit]:
        """Draw edits of the things in which two specs differ. The kinds of edit take turns, with the mildest first."""
        world = self._world
        reset(world.env, seed)
        world.start()
        circuit = world.circuit()
        things = things_on(world.pictures, world.layout, circuit.unpack(circuit.pack(world.state())))
        rng = np.random.default_rng(seed)
        free = self._free_cells(things)
        rng.shuffle(free)

        # Specs that differ only in an order or a place may be separated by any of their things.
        unshared = set(self._spec.atoms).symmetric_difference(other.atoms)
        names = sorted([name for name in unshared if not place_named(name)] or self._spec.atoms)
        looks = [read_atom(name)[1] for name in names]
        cells = {cell for cell, thing in things.items() if any(look.describes(thing) for look in looks)}
        for role in {role for name in names for role in roles_in(name)}:
            cells.update(world.relations().cells(role, world.state()))
        sources = sorted(cell for cell in cells if cell in things and things[cell].kind != "door")
        rng.shuffle(sources)

        moves = [Edit(things[source], source, target) for source, target in zip(itertools.cycle(sources), free)]
        if any(map(place_named, other.atoms)):
            # An agent that heads for the old place would stumble on a thing that lies on its way.
            moves.sort(key=self._is_on_the_way)
        removals = [Edit(things[source], source, None) for source in sources]
        new_looks = self._lookalikes(looks, things, rng)
        additions = [Edit(look, None, target) for look, target in zip(itertools.cycle(new_looks), reversed(free))]
        in_turns = itertools.zip_longest(_recolourings(looks, things, rng), moves, additions, removals)
        edits = [edit for edit in itertools.chain(*in_turns) if edit is not None]
        return edits[: self._config.max_edits]

    def _is_on_the_way(self, move: Edit) -> bool:
        """Return whether a thing is moved into the rectangle between the agent and where the thing was."""
        start = self._world.dynamics.position()
        assert start is not None and move.source is not None and move.target is not None
        return Place.around([start, move.source]).has_cell(*move.target)

    def _free_cells(self, things: dict[Cell, Look]) -> list[Cell]:
        plan = self._world.pictures.floorplan(self._world.layout)
        assert plan is not None
        taken = {*things, self._world.dynamics.position()}
        return [cell for cell in itertools.product(range(plan.width), range(plan.height)) if cell not in taken]

    def _lookalikes(self, looks: Sequence[Look], things: dict[Cell, Look], rng: np.random.Generator) -> list[Look]:
        """Return the things that could be added: those of these looks that the layout lacks, in any missing colour."""
        env = self._world.env.unwrapped
        present = set(things.values())
        candidates = []
        for look in looks:
            if look.kind in PORTABLE and not look.color:
                look = Look(look.kind, _unused_color(present, rng))
            is_known = look.kind in env.legend.values() if isinstance(env, TilesEnv) else make_thing(look) is not None
            if is_known and look not in present:
                candidates.append(look)
        return candidates


def _recolourings(looks: Sequence[Look], things: dict[Cell, Look], rng: np.random.Generator) -> list[Edit]:
    """Return the edits that give an object a colour which these looks name, or take that colour from it."""
    named = sorted({look.color for look in looks if look.color})
    edits = []
    for cell, thing in things.items():
        if named and thing.kind in HANDLED:
            color = _unused_color(set(things.values()), rng) if thing.color in named else named[0]
            edits.append(Edit(thing, cell, cell, color))
    rng.shuffle(edits)
    return edits


def _unused_color(present: set[Look], rng: np.random.Generator) -> str:
    used = {look.color for look in present}
    return str(rng.choice([color for color in COLORS if color not in used] or COLORS))
