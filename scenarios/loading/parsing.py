"""From nested settings to a Scenario, or to a list of everything that is wrong with them."""

import copy
import math
from collections.abc import Mapping
from contextlib import suppress
from reprlib import repr as brief
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from snsqkd.files.errors import refuse, suggestion
from snsqkd.scenarios.drift.patterns import ARMS, PATTERNS
from snsqkd.scenarios.keys import Frame
from snsqkd.scenarios.model import SECTIONS, Scenario
from snsqkd.scenarios.protocols import protocol_in

from .checks import RefusedKeyError, conflicts
from .misnamed import advice
from .units import convert

_Model = TypeVar("_Model", bound=BaseModel)
# Keys whose default, standing in for a refused value, cannot make another key look wrong.
_INDEPENDENT = {"tolerance", "drift", "loss_drift_db", "gain", "phase_drift_rad", "patterning"}
_INDEPENDENT |= {"least_extinction_db", "patterning_tolerance"}
_CHOSEN = ("mu_1", "mu_2", "mu_z", "p_z", "p_1", "p_2", "p_send", "analysis", "slice_half_width_rad")
_EXPECTED = {
    "tuple_type": "a list: [a, b] for names, [[double brackets]] around a pattern's heading",
    "string_type": "text in quotes",
    "model_type": "a section of keys",
    "model_attributes_type": "a section of keys",
}


def parse(data: Mapping[str, Any], origin: object, earlier: tuple[str, ...] = ()) -> Scenario:
    """Check nested settings. `earlier` holds problems found while reading, to be listed with the rest."""
    filled = _with_implied_keys(data)
    typed, unset = convert(filled)
    problems = [*earlier, *unset.values()]
    try:
        scenario = Scenario.model_validate(filled)
    except ValidationError as error:
        told = [detail for detail in error.errors() if detail["type"] != "missing" or detail["loc"][0] not in unset]
        problems += map(_sentence, told)
        scenario = _valid_part(Scenario, filled)
    refuse(origin, problems + conflicts(scenario))
    scenario._lab_units = typed
    return scenario


def _with_implied_keys(data: Mapping[str, Any]) -> dict[str, Any]:
    """A copy, with the keys that follow from `protocol`, `intensities`, `frame` and a drift rate of the phase."""
    filled: dict[str, Any] = {key: copy.copy(value) for key, value in data.items()}
    for path, value in protocol_in(data).implied.items():
        section, _, key = path.rpartition(".")
        if isinstance(keys := filled.get(section) if section else filled, dict):
            keys.setdefault(key, copy.copy(value))
    if filled.get("intensities") == 3:
        for side in (filled[arm] for arm in ARMS if isinstance(filled.get(arm), dict)):
            if isinstance(side.get("tolerance"), dict):
                side["tolerance"] = dict(side["tolerance"])
            for values in (side, side.get("tolerance")):
                if isinstance(values, dict) and "mu_z" in values:
                    values.setdefault("mu_2", values["mu_z"])
    if isinstance(charlie := filled.get("charlie"), dict) and charlie.get("phase_rate_rad_per_s"):
        charlie.setdefault("phase_rate_time_s", 1e-3)
    with suppress(ValidationError):  # a frame's own mistakes are listed later
        clock, given = Frame.model_validate(filled.get("frame")).clock_hz, filled.get("clock_hz")
        if given is None or (isinstance(given, int | float) and math.isclose(given, clock, rel_tol=1e-6)):
            filled["clock_hz"] = clock
    return filled


def _valid_part(model: type[_Model], data: Mapping[str, Any]) -> _Model:
    """A model with only the keys that pass their own checks, so that rules across keys can still run."""

    def read_absent(part: _Model, name: str) -> Any:
        if name in model.model_fields:
            raise RefusedKeyError(name)
        return model.__getattr__(part, name)  # type: ignore[attr-defined]

    incomplete: type[_Model] = type(model.__name__, (model,), {"__getattr__": read_absent, "__module__": __name__})
    part = incomplete.model_construct()
    for name in data.keys() & model.model_fields.keys():
        if name not in _INDEPENDENT:
            vars(part).pop(name, None)
        if model is Scenario and name in SECTIONS and isinstance(data[name], dict):
            vars(part)[name] = _valid_part(SECTIONS[name], data[name])
        else:
            with suppress(ValidationError):
                kind = model.model_fields[name].rebuild_annotation()
                vars(part)[name] = TypeAdapter(kind).validate_python(data[name])
    return part


def _sentence(detail: ErrorDetails) -> str:
    place, kind, value = detail["loc"], detail["type"], detail["input"]
    # Pydantic puts a pattern's name into the path, after its position in the list.
    is_tag = [bool(k) and isinstance(place[k - 1], int) and part in PATTERNS for k, part in enumerate(place)]
    key = ".".join(str(part) for part, hidden in zip(place, is_tag, strict=True) if not hidden)
    context = detail.get("ctx", {})
    if kind == "value_error":
        return f"{key} {context['error']}"
    if kind == "extra_forbidden" and "summary" in place[:-1]:
        return f"unknown key {key}. Remove it: only the reader of a log writes a summary."
    if kind == "extra_forbidden":
        section = next((part for part in place[-2::-1] if isinstance(part, str)), "")
        return f"unknown key {key}. {advice(str(place[-1]), section)}"
    if kind == "missing" and key == "windows":
        return "windows is missing, and it has no default. Add it, or duration_s and clock_hz."
    if kind == "missing" and place[-1] in _CHOSEN:
        return f"{key} is missing, and it has no default. Add it, or let 'snsqkd optimize' choose it."
    if kind == "missing":
        return f"{key} is missing, and it has no default. Add it; 'snsqkd scenarios long-haul' shows an example."
    if kind == "union_tag_invalid":
        return f"{key}.pattern is {context['tag']!r}, which is unknown. {suggestion(context['tag'], PATTERNS)}"
    if kind == "union_tag_not_found":
        return f"{key}.pattern is missing. Choose from: {', '.join(PATTERNS)}."
    expected = context.get("expected") or _EXPECTED.get(kind)
    return f"{key} is {brief(value)}, but " + (f"it must be {expected}." if expected else f"{detail['msg']}.")
