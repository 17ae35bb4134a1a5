"""A person demonstrates with the keyboard, in a pygame window."""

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

# These are the keys of MiniGrid's own manual control. In worlds without a heading, the arrows move the agent.
_ACTION_NAMES_BY_KEY = {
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
_ANSWERS_BY_KEY = {"y": True, "n": False, "backspace": None}
_ANSWER_HELP = "y: yes    n: no    backspace: cannot say    escape: quit"
_KEYS_PER_HELP_LINE = 4

# Sizes are in pixels.
_WINDOW_WIDTH = 640
_LINE_HEIGHT = 24
_FONT_SIZE = 22
_TEXT_MARGIN = 8
_TEXT_PADDING = 12  # above and below the text together
_LINE_CHARS = 78
# While a status is shown, the picture shrinks, and lines are reserved so that the window seldom changes its size.
_PICTURE_SIZE_WITH_STATUS = _WINDOW_WIDTH - 5 * _LINE_HEIGHT
_LINES_WITH_STATUS = 9

_FRAME_MS = 350
_PAUSE_FRAMES = 4  # a replay rests on its last frame for this long
# Keys are awaited in short spells, so that Ctrl-C gets through and a replay keeps moving.
_ACTION_WAIT_MS = 100
_ANSWER_WAIT_MS = 50


class KeyboardDemonstrator(Demonstrator):
    """Shows the env in a window, and takes each action from the keyboard."""

    has_window = True

    def __init__(self, world: World, rng: np.random.Generator) -> None:
        super().__init__(world, rng)
        names = action_names(world)
        named_keys = _bind_keys(names)
        digit_keys = {str(action): action for action in range(len(names))}
        self._actions_by_key = named_keys | digit_keys
        self._help_lines = _help_lines(named_keys, names)
        self._status_lines: list[str] = []
        if not _init_display():
            raise McespecError("--policy keyboard needs a display, and none was found")
        print("\n".join(self._help_lines), file=sys.stderr)

    def act(self, observation: Any) -> int | None:
        frame = self.world.env.render()
        headings = [text for text in (self.world.missions.text(), self.world.pictures.legend()) if text]
        self._draw(frame, headings + self._help_lines + self._status_lines)
        while (key := _next_key(_ACTION_WAIT_MS)) != "backspace":
            if key in self._actions_by_key:
                return self._actions_by_key[key]
        return None

    def tell(self, lines: Sequence[str]) -> None:
        self._status_lines = list(lines)

    def ask(self, frames: Sequence[Any], caption: str) -> bool | None:
        last_step = len(frames) - 1
        start_ms = pygame.time.get_ticks()
        while True:
            frames_elapsed = (pygame.time.get_ticks() - start_ms) // _FRAME_MS
            step = min(frames_elapsed % (last_step + _PAUSE_FRAMES), last_step)
            ending = ", the end" if step == last_step else ""
            prompt = f"Does this episode do the task?    Step {step} of {last_step}{ending}."
            self._draw(frames[step], [prompt, caption, _ANSWER_HELP, *self._status_lines])
            key = _next_key(_ANSWER_WAIT_MS)
            if key in _ANSWERS_BY_KEY:
                return _ANSWERS_BY_KEY[key]

    def _draw(self, frame: Any, paragraphs: Sequence[str]) -> None:
        """Draw a frame, shape (height, width, 3), with text beneath it."""
        lines = []
        for paragraph in paragraphs:
            lines += textwrap.wrap(paragraph, _LINE_CHARS, subsequent_indent="    ") or [""]
        picture_size = _WINDOW_WIDTH
        n_lines = len(lines)
        if self._status_lines:
            picture_size = _PICTURE_SIZE_WITH_STATUS
            n_lines = max(n_lines, _LINES_WITH_STATUS)
        picture = pygame.surfarray.make_surface(np.swapaxes(np.asarray(frame), 0, 1))
        picture = pygame.transform.scale_by(picture, picture_size / max(picture.get_size()))

        window = self._window(height=picture.get_height() + n_lines * _LINE_HEIGHT + _TEXT_PADDING)
        window.fill("white")
        window.blit(picture, ((_WINDOW_WIDTH - picture.get_width()) // 2, 0))
        font = pygame.font.Font(None, _FONT_SIZE)
        for row, line in enumerate(lines):
            top = picture.get_height() + _TEXT_MARGIN + row * _LINE_HEIGHT
            window.blit(font.render(line, True, "black"), (_TEXT_MARGIN, top))
        pygame.display.flip()

    def _window(self, height: int) -> pygame.Surface:
        """Return the window, after opening or resizing it if necessary."""
        window = pygame.display.get_surface()
        if window is None or window.get_size() != (_WINDOW_WIDTH, height):
            window = pygame.display.set_mode((_WINDOW_WIDTH, height))
            pygame.display.set_caption(f"mcespec: {self.world.env_id}")
        return window


def _bind_keys(names: Sequence[str]) -> dict[str, int]:
    """Map each key to its action, in a world whose actions have these names."""
    actions_by_key = {}
    for key, candidates in _ACTION_NAMES_BY_KEY.items():
        for name in candidates:
            if name in names:
                actions_by_key[key] = names.index(name)
    return actions_by_key


def _help_lines(actions_by_key: dict[str, int], names: Sequence[str]) -> list[str]:
    first_keys: dict[int, str] = {}
    for key, action in actions_by_key.items():
        first_keys.setdefault(action, key)
    entries = [f"{first_keys[action]}: {names[action]}" for action in sorted(first_keys)]
    entries += ["backspace: end the episode", "escape: quit"]
    starts = range(0, len(entries), _KEYS_PER_HELP_LINE)
    return ["    ".join(entries[start : start + _KEYS_PER_HELP_LINE]) for start in starts]


def _init_display() -> bool:
    """Start pygame's display. Return False if there is none, or if SDL has fallen back to an invisible one unasked."""
    try:
        pygame.display.init()
        pygame.font.init()
        is_invisible = pygame.display.get_driver() in ("offscreen", "dummy")
    except pygame.error:
        return False
    return not is_invisible or "SDL_VIDEODRIVER" in os.environ


def _next_key(timeout_ms: int) -> str | None:
    """Wait for one event, and return the key's name if it is a key press. Raise `Quit` if the person quits."""
    event = pygame.event.wait(timeout_ms)
    key = pygame.key.name(event.key) if event.type == pygame.KEYDOWN else None
    if event.type == pygame.QUIT or key == "escape":
        raise Quit
    if event.type == pygame.WINDOWEXPOSED:
        pygame.display.flip()
    return key
