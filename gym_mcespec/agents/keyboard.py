"""A person plays in a window."""

import os
import sys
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


class Keyboard(Demonstrator):
    def __init__(self, world: World, rng: np.random.Generator) -> None:
        super().__init__(world, rng)
        names = action_names(world)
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

    def _draw(self) -> None:
        picture = pygame.surfarray.make_surface(np.swapaxes(np.asarray(self.world.env.render()), 0, 1))
        picture = pygame.transform.scale_by(picture, _SIDE / max(picture.get_size()))
        lines = [self.world.kind.mission() or "", *self._help]
        size = (_SIDE, picture.get_height() + _LINE * len(lines) + 12)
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

    def act(self, observation: Any) -> int | None:
        self._draw()
        while True:
            event = pygame.event.wait(100)  # in short waits, so that Ctrl-C gets through
            key = pygame.key.name(event.key) if event.type == pygame.KEYDOWN else None
            if event.type == pygame.QUIT or key == "escape":
                raise Quit
            if key == "backspace":
                return None
            if key in self._actions:
                return self._actions[key]
            if event.type == pygame.WINDOWEXPOSED:
                pygame.display.flip()
