"""A person plays in a window."""

import os
import sys
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pygame

from gym_mcespec.agents.demonstrators import Demonstrator, Quit
from gym_mcespec.base.errors import McespecError
from gym_mcespec.worlds.world import World, action_names

# The keys of MiniGrid's own manual control, and arrows for worlds without a heading.
_KEYS = {
    "left": ("left", "west"),
    "right": ("right", "east"),
    "up": ("forward", "up", "north"),
    "down": ("down", "south"),
    "space": ("toggle",),
    "tab": ("pickup",),
    "page up": ("pickup",),
    "left shift": ("drop", "dropoff"),
    "page down": ("drop", "dropoff"),
    "return": ("done",),
}
_SIDE = 640
_LINE = 24
_TEXT_LINES, _LINE_CHARS = 9, 78
_FRAME_MS, _PAUSE_FRAMES = 350, 4
_ANSWER_KEYS = "y: yes    n: no    backspace: cannot say    escape: quit"
_ANSWERS = {"y": True, "n": False, "backspace": None}


class Keyboard(Demonstrator):
    has_window = True

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        super().__init__(world, rng)
        names, self._told = action_names(world), list[str]()
        self._actions = {key: names.index(name) for key, meant in _KEYS.items() for name in meant if name in names}
        first_key = {action: key for key, action in reversed(self._actions.items())}
        keys = [f"{first_key[a]}: {names[a]}" for a in sorted(first_key)] + [
            "backspace: end the episode",
            "escape: quit",
        ]
        self._help = ["    ".join(keys[i : i + 4]) for i in range(0, len(keys), 4)]
        self._actions |= {str(action): action for action in range(len(names))}
        try:
            pygame.display.init()
            pygame.font.init()
            unseen = pygame.display.get_driver() in ("offscreen", "dummy") and "SDL_VIDEODRIVER" not in os.environ
        except pygame.error:
            unseen = True
        if unseen:
            raise McespecError("--policy keyboard needs a display, and none was found")
        print("\n".join(self._help), file=sys.stderr)

    def _draw(self, frame: Any, lines: Sequence[str]) -> None:
        picture = pygame.surfarray.make_surface(np.swapaxes(np.asarray(frame), 0, 1))
        picture = pygame.transform.scale_by(picture, (_SIDE - 5 * _LINE * bool(self._told)) / max(picture.get_size()))
        lines = [part for line in lines for part in textwrap.wrap(line, _LINE_CHARS, subsequent_indent="    ") or [""]]
        size = (_SIDE, picture.get_height() + _LINE * max(len(lines), _TEXT_LINES * bool(self._told)) + 12)
        window = pygame.display.get_surface()
        if window is None or window.get_size() != size:
            window = pygame.display.set_mode(size)
            pygame.display.set_caption(f"mcespec: {self.world.env_id}")
        window.fill("white")
        window.blit(picture, ((_SIDE - picture.get_width()) // 2, 0))
        font = pygame.font.Font(None, _LINE - 2)
        for i, line in enumerate(lines):
            window.blit(font.render(line, True, "black"), (8, picture.get_height() + 8 + i * _LINE))
        pygame.display.flip()

    def _next_key(self, milliseconds: int) -> str | None:
        event = pygame.event.wait(milliseconds)
        key = pygame.key.name(event.key) if event.type == pygame.KEYDOWN else None
        if event.type == pygame.QUIT or key == "escape":
            raise Quit
        if event.type == pygame.WINDOWEXPOSED:
            pygame.display.flip()
        return key

    def act(self, observation: Any) -> int | None:
        kind = self.world.kind
        self._draw(self.world.env.render(), [*filter(None, [kind.mission(), kind.legend()]), *self._help, *self._told])
        while (key := self._next_key(100)) != "backspace":  # in short waits, so that Ctrl-C gets through
            if key in self._actions:
                return self._actions[key]
        return None

    def tell(self, lines: Sequence[str]) -> None:
        self._told = list(lines)

    def ask(self, frames: Sequence[Any], caption: str) -> bool | None:
        last, start = len(frames) - 1, pygame.time.get_ticks()
        while True:
            step = min((pygame.time.get_ticks() - start) // _FRAME_MS % (last + _PAUSE_FRAMES), last)
            prompt = f"Does this episode do the task?    Step {step} of {last}{', the end' * (step == last)}."
            self._draw(frames[step], [prompt, caption, _ANSWER_KEYS, *self._told])
            if (key := self._next_key(50)) in _ANSWERS:
                return _ANSWERS[key]
