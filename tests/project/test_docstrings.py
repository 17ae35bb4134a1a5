"""Public docstrings are complete. Ruff overlooks missing sections, constructors, and what callees raise."""

import dataclasses
import inspect
import re
from functools import cached_property

import pytest

import gym_mcespec as mce
from tests.support.surface import parameters, public_objects

PUBLIC = public_objects()
RAISING = re.compile(r"\braise \w|\b(one_of|whole_number|probability|import_extra|write_text|read_text|check_\w+)\(")


def sections(value):
    parts = re.split(r"^(Args|Attributes|Returns|Raises|Example):$", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return {"summary": parts[0], **dict(zip(parts[1::2], parts[2::2]))}


def entries(section):
    return re.findall(r"^    \**(\w+): \S", section, re.M)


def omissions(value):
    found = sections(value)
    missing = [] if found["summary"].strip() else ["a summary"]
    names, documented = [parameter.name for parameter in parameters(value)], entries(found.get("Args", ""))
    missing += [f"Args: {name}" for name in names if name not in documented]
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        return missing + [f"Attributes: {name}" for name in fields if name not in entries(found.get("Attributes", ""))]
    if inspect.isroutine(value) and not isinstance(value, cached_property):
        returns = inspect.signature(value).return_annotation not in (None, "None")
        if returns and not found.get("Returns", "").strip():
            missing.append("Returns")
    code = value.__init__ if inspect.isclass(value) else getattr(value, "fget", getattr(value, "func", value))
    # Every function of the package's top level takes input that can be bad.
    raises = inspect.isfunction(value) and value.__name__ in mce.__all__
    if inspect.isfunction(code) or inspect.ismethod(code):
        raises = raises or RAISING.search(inspect.getsource(code))
    if raises and not entries(found.get("Raises", "")):
        missing.append("Raises")
    return missing


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_results_and_errors_are_documented(name):
    assert omissions(PUBLIC[name]) == []


def test_omissions_are_noticed():
    def halve(number: int, *, exact: bool = True) -> int:
        """Halve a number.

        Args:
            number: The number.
        """
        if exact and number % 2:
            raise ValueError(number)
        return number // 2

    assert omissions(halve) == ["Args: exact", "Returns", "Raises"]
