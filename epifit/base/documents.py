"""Reading TOML as people save it, and checking its tables with messages they can act on."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import pydantic
import tomli_w

from epifit.base.errors import InputError, at, shorten, suggest

MAX_DOCUMENT_BYTES = 5_000_000


class Table(pydantic.BaseModel):
    """A TOML table in which a misspelt key is an error."""

    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, populate_by_name=True, allow_inf_nan=False
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in keys and key not in cls.model_fields:
                    raise InputError(f"unknown key {shorten(key)}. {suggest(str(key), keys)}")
        return given

    @classmethod
    def parse(cls, given: Any, place: str = "") -> Self:
        """Validate ``given``; ``place`` is the table's own name, for the message."""
        try:
            return cls.model_validate(given)
        except pydantic.ValidationError as error:
            raise InputError(_describe(error, given, place)) from None

    def to_toml(self) -> dict[str, Any]:
        """Only what was set, under the keys a user would write."""
        return self.model_dump(by_alias=True, exclude_unset=True, exclude_none=True)


def _describe(error: pydantic.ValidationError, given: Any, place: str) -> str:
    problems = error.errors()
    # Of a union's alternatives, the one that got furthest is the one that was meant.
    problem = max(problems, key=lambda p: (p["type"] == "value_error", len(p["loc"])))
    inside = given
    for key in problem["loc"]:
        if isinstance(inside, Mapping) and key in inside:
            place, inside = f"{place}.{str(key)[:60]}", inside[key]
        elif isinstance(inside, list | tuple) and isinstance(key, int):
            place, inside = f"{place}, item {key + 1}", inside[key]
    if problem["type"] == "missing":
        text = f"{shorten(problem['loc'][-1])} is missing. Add it."
    elif problem["type"] == "value_error":
        text = problem["msg"].removeprefix("Value error, ")
    else:
        wanted = re.sub(r"dictionary( or instance of \w+)?", "table", problem["msg"])
        text = f"found {shorten(problem['input'])}. {wanted.replace('Input', 'It')}."
    place = place.lstrip(".")
    return f"{place}: {text}" if place else text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path!s:.500}: cannot read it ({error.strerror}). Check the path."
        ) from None
    except ValueError:
        raise InputError(f"{shorten(path)} is not a file name. Check the path.") from None
    if len(raw) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{path}: over 5 MB, so not a study or model. Keep data in its own file.")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save it as UTF-8.") from None
    with at(path):
        return parse_toml(text)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(re.sub(r"\r+\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        remedy = "Correct that line; text needs straight double quotes."
        if "\N{NO-BREAK SPACE}" in text:
            remedy += " Replace any no-break spaces, which pasting brings, with plain ones."
        raise InputError(f"not valid TOML: {str(error)[:200]}. {remedy}") from None


def toml_text(document: Mapping[str, Any]) -> str:
    """TOML laid out as a person would write it: one line for each parameter and each flow."""

    def quoted(key: str) -> str:
        return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")

    def entry(key: str, value: Any) -> str:
        return f"{quoted(key)} = {inline(value)}"

    def inline(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{ " + ", ".join(entry(*item) for item in value.items()) + " }"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(map(inline, value)) + "]"
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            value = int(value)
        return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")

    def section(heading: str, table: Mapping[str, Any], depth: int = 1) -> list[str]:
        lines, nested = ["", f"[{heading}]"], []
        for key, value in table.items():
            name = quoted(key)
            in_rival = heading.startswith("compare.") and depth == 2 and key == "parameters"
            named = heading in ("observe", "compare", "future")
            apart = named or in_rival or (heading, key) == ("model", "presets")
            if apart and isinstance(value, Mapping):
                nested += section(f"{heading}.{name}", value, depth + 1)
            elif value and isinstance(value, list) and isinstance(value[0], Mapping):
                lines += [f"{name} = [", *(f"  {inline(item)}," for item in value), "]"]
            else:
                lines.append(entry(key, value))
        return (lines if len(lines) > 2 or not nested else []) + nested

    lines = [entry(*item) for item in document.items() if not isinstance(item[1], Mapping)]
    for heading, table in document.items():
        if isinstance(table, Mapping):
            lines += section(quoted(heading), table)
    return "\n".join(lines).lstrip("\n") + "\n"
