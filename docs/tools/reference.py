"""The tables of the reference, made from the code's own options, keys and docstrings.

The pages call these functions from comments, and `make docs` has Cog put what they print below each call.
"""

import inspect
import json
import re

import docstring_parser

import snsqkd
from snsqkd.api.arguments import SHARED
from snsqkd.cli.main import application
from snsqkd.cli.options import Shared
from snsqkd.events import layout
from snsqkd.scenarios.drift.patterns import PATTERNS, Pattern
from snsqkd.scenarios.loading.units import UNITS
from snsqkd.scenarios.model import SECTIONS


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *([_cell(text) for text in row] for row in rows)]
    print("", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


def _cell(text):
    return " ".join(str(text).split()).replace("|", "\\|")


def _prose(text):
    """A docstring as Markdown: options and dotted names are code."""
    parts = re.split(r"(`[^`]*`|\"[^\"]*\")", text or "")
    name = r"(?<![\w-])(--[a-z][a-z-]*|\w*[a-z]\w*(?:\.[a-z_]\w+)+(?!\()|[a-z]+(?:_[a-z0-9]+)+)(?![\w(])"
    parts[::2] = (re.sub(name, r"`\1`", part) for part in parts[::2])
    return "".join(parts)


def _docstring(thing):
    return docstring_parser.parse(thing.__doc__ or "", docstring_parser.Style.GOOGLE)


def _meanings(thing):
    """By name, what the docstring says of each argument or attribute. A class has those of its bases too."""
    ours = [own for own in getattr(thing, "__mro__", [thing]) if own.__module__.startswith("snsqkd")]
    return {entry.arg_name: _prose(entry.description) for own in ours[::-1] for entry in _docstring(own).params}


def _description(thing):
    """Its paragraphs, without the sentences that point to this manual."""
    return _prose(re.sub(r"(?<=\.)\s+docs/\S+\.md [^.]*\.", "", (_docstring(thing).description or "").strip()))


def _option(parameter):
    """How it is typed, and its help."""
    is_flag = getattr(parameter, "is_flag", False)
    value = "" if is_flag else parameter.metavar or parameter.name.upper()
    flags = sorted((flag for flag in parameter.opts if flag.startswith("-")), key=len)
    default = "" if is_flag or parameter.default is None else f" Default: {parameter.default}."
    return f"`{' '.join([', '.join(flags), value]).strip()}`", _prose(parameter.help) + default


def commands():
    """Every command with its own options, and then those that several share."""
    shared = {}
    helps = {name: hint.__metadata__[0].help for name, hint in Shared.__annotations__.items()}
    for name, command in application().commands.items():
        common = [own for own in command.params if helps.get(own.name) == own.help]
        shared |= {own.name: own for own in common}
        print(f"### `{name}`\n\n{_prose(inspect.cleandoc(command.help))}")
        if own := [_option(parameter) for parameter in command.params if parameter not in common]:
            table(["option", "meaning"], own)
        names = (f"`{own.opts[0] if own.opts[0].startswith('-') else own.metavar}`" for own in common)
        print("\n" * (not own), f"[Shared](#shared-options): {', '.join(names)}.\n", sep="")
    print("## Shared options")
    table(["option", "meaning"], [_option(shared[name]) for name in helps])


def _default(field):
    if field.is_required():
        return "required"
    value = field.get_default()
    return "" if value in (None, ()) or hasattr(value, "model_dump") else f"`{json.dumps(value)}`"


def keys(section):
    """The keys of a scenario's section, with those that may be typed in their place."""
    model = SECTIONS[section]
    meanings = _meanings(model)
    rows = [(f"`{key}`", _default(field), meanings[key]) for key, field in model.model_fields.items()]
    rows += [(f"`{unit.name}`", "", _prose(unit.meaning)) for unit in UNITS if unit.section == section]
    print(_description(model) if section else "")
    table(["key", "default", "meaning"], rows)


def patterns():
    """The keys that all patterns take, and then each pattern with its own."""
    table(["key", "meaning"], [(f"`{key}`", meaning) for key, meaning in _meanings(Pattern).items()])
    for name, model in PATTERNS.items():
        print(f"### `{name}`\n\n{_description(model)}")
        meanings = _meanings(model)
        own = {key: field for key, field in model.model_fields.items() if key not in Pattern.model_fields}
        if own:
            table(["key", "default", "meaning"], [(f"`{key}`", _default(own[key]), meanings[key]) for key in own])
        else:
            print()


def fields(*names):
    """The fields of these public classes, which are also those of the JSON."""
    for name in names:
        kind = getattr(snsqkd, name)
        print(f"### `{name}`\n\n{_description(kind)}")
        own = {entry.arg_name: _prose(entry.description) for entry in _docstring(kind).params}
        own.pop("kind", None)
        if own:
            table(["field", "content"], [(f"`{key}`", meaning) for key, meaning in own.items()])
        else:
            print(f"\nFields: {', '.join(f'`{key}`' for key in inspect.signature(kind).parameters)}.\n")


def _function(name, function):
    parameters = [own.replace(annotation=own.empty) for own in inspect.signature(function).parameters.values()]
    signature = ", ".join(str(own) for own in parameters if own.name != "self")
    print(f"### `{name}`\n\n`{name}({signature})`\n\n{_description(function)}")
    meanings = {key: text for key, text in _meanings(function).items() if _cell(text) != _cell(_prose(SHARED.get(key)))}
    if meanings:
        table(["argument", "meaning"], [(f"`{key}`", meaning) for key, meaning in meanings.items()])
    for example in _docstring(function).examples:
        print(f"\n```pycon\n{example.description}\n```\n")


def functions(module):
    """The public functions of `snsqkd` or of `snsqkd.plots`."""
    for name in sorted(module.__all__):
        if inspect.isfunction(function := getattr(module, name)):
            _function(name, function)


def methods(*names):
    """The public methods of these classes."""
    for name in names:
        for method, function in vars(getattr(snsqkd, name)).items():
            if inspect.isfunction(function) and ">>>" in (function.__doc__ or "") + ">>>" * (method == "columns"):
                _function(f"{name}.{method}", function)


def shared_arguments():
    table(["argument", "meaning"], [(f"`{name}`", _prose(meaning)) for name, meaning in SHARED.items()])


def event_datasets():
    datasets = layout.columns(tracked=True) | layout.records(tracked=False)
    found = [*datasets.values(), layout.SCENARIO, layout.PROVENANCE]
    types = {"S": "text", "u1": "uint8", "<u4": "uint32", "<u8": "uint64", "<i8": "int64"}
    rows = [(f"`{own.path}`", types[own.dtype] + f" x {own.width}" * bool(own.width), own.description) for own in found]
    table(["dataset", "type", "content"], [(*row[:2], row[2].replace("*", "\\*")) for row in rows])
