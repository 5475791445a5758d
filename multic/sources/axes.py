"""The axes of a grid point of any kind. Reading them opens no file and imports no method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from multic.errors import InputError, did_you_mean
from multic.settings import MAX_LAYERS, METHOD_VERSIONS, Axes, DataSettings, Settings
from multic.user_code import WORDS, names_code, option_value, parse_reference

Value = int | float | str
Flag = Literal["true", "false"]

GENERATOR = "generator"
SOURCES = ("data", "network_file", "model")
FILE_AXES = (*SOURCES, "true_edges", "true_layers")
NAMING_FILES = (*FILE_AXES, "method")
OPTION = "option."
# The arguments of read_cascades, which are also options of `multic infer`.
READING = (
    *("format", "columns", "horizon", "end", "min_activity", "anonymise", "missing", "split"),
    *("adopted", "dates", "decimal", "encoding"),
)
MIXTURE_ONLY = ("delay", "truncated")


class Own(Axes):
    """The axes that go with a file. Where one has a name of the generator's, it takes its place."""

    data: str | None = None
    network_file: str | None = None
    model: str | None = None
    true_edges: str | None = None
    true_layers: str | None = None
    heldout_share: float = Field(0.2, gt=0, le=0.9)
    direction: Literal["directed", "undirected"] = "directed"
    n_layers: Annotated[int, Field(ge=1, le=MAX_LAYERS)] | Literal["auto"] | None = None
    max_edges: int | None = Field(None, ge=1, lt=2**31)
    delay: str = "auto"
    truncated: Flag | None = None
    format: str | None = None
    columns: str | None = None
    horizon: float | str | None = None
    end: str | None = None
    min_activity: int = Field(1, ge=1)
    anonymise: Flag = "false"
    missing: str | None = None
    split: str | None = None
    adopted: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @field_validator("truncated", "anonymise", mode="before")
    @classmethod
    def _flag(cls, value: Any) -> Any:
        word = str(value).lower()
        return {"yes": "true", "no": "false"}.get(word, word)


# These keep their spelling: a file may be called 2024, and a missing value 007.
TEXT_AXES = frozenset({*FILE_AXES, *READING} - {"horizon", "min_activity"})

_FITTING = [axis for axis in Settings.model_fields if axis not in DataSettings.model_fields]
# The generator's axes whose place a network file takes.
_OF_THE_NETWORK = (
    "mu_in",
    "n_nodes",
    "n_layers",
    "overlap",
    "network",
    "communities",
    "community_mixing",
)
_SPREADING = [axis for axis in DataSettings.model_fields if axis not in _OF_THE_NETWORK]
_OF_A_LOG = ("data", "true_edges", "true_layers", "heldout_share")
# For each source: its axes from Own, and those from Settings.
_AXES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    GENERATOR: ((), tuple(Settings.model_fields)),
    "data": (
        (*_OF_A_LOG, *READING, "n_layers", "max_edges", *MIXTURE_ONLY),
        ("data_seed", *(axis for axis in _FITTING if axis != "edge_budget")),
    ),
    "network_file": (
        ("network_file", "direction", "decimal", "encoding", "n_layers"),
        (*_SPREADING, *_FITTING),
    ),
    "model": (("model", "horizon", "n_layers"), ("ce_ratio", "data_seed", *_FITTING)),
}
# A user's log, and a model of one, are fitted as `multic infer` would.
_AS_INFER: dict[str, Value] = {"method": "mixture", "size_threshold": 0}
_OTHER_DEFAULTS: dict[str, dict[str, Value]] = {
    "data": _AS_INFER | {"n_layers": "auto"},
    "model": _AS_INFER,
}


def plain(value: Any) -> Any:
    """One spelling for 2 and 2.0, in identities, tables and MLflow's params alike."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


# Each source's axes. One whose default is None is absent from a point that does not set it.
DEFAULTS: dict[str, dict[str, Any]] = {
    source: {axis: plain(Own.model_fields[axis].default) for axis in own}
    | {axis: plain(Settings.model_fields[axis].default) for axis in shared}
    | _OTHER_DEFAULTS.get(source, {})
    for source, (own, shared) in _AXES.items()
}
KNOWN = list(dict.fromkeys(axis for defaults in DEFAULTS.values() for axis in defaults))


def source_of(axes: Mapping[str, Any]) -> str:
    return next((source for source in SOURCES if source in axes), GENERATOR)


@cache
def data_axes(source: str) -> frozenset[str]:
    """The axes that decide the cascades to fit."""
    fitting = {*_FITTING, "max_edges"}
    fitting |= {"n_layers"} if source != GENERATOR else set()
    fitting |= set(MIXTURE_ONLY) if source == "data" else set()
    return frozenset(DEFAULTS[source].keys() - fitting)


@cache
def single_layer_axes(source: str) -> frozenset[str]:
    """The axes that decide the single-layer phase."""
    own = {axis for axis in _FITTING if axis.startswith("single_")}
    return data_axes(source) | {*own, *MIXTURE_ONLY, "method", "edge_budget", "max_edges"}


@dataclass(frozen=True)
class Recipe:
    """One checked grid point.

    Attributes:
        source: GENERATOR, or the axis that names the file.
        settings: the axes that it shares with the generator's points. The rest mean nothing, and
            nor does its ``method``.
        own: the axes that go with its file.
        method: a built-in name, or that of a function.
        given_options: the method's, by name, as the spec has them.
    """

    source: str
    settings: Settings
    own: Own
    method: str
    given_options: dict[str, Value]

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Recipe:
        """Validate ``values`` (numbers may come as text), or raise ``InputError``."""
        source = source_of(values)
        options = {
            axis.removeprefix(OPTION): _option(axis, value)
            for axis, value in sorted(values.items())
            if axis.startswith(OPTION)
        }
        for axis in values:
            if axis not in DEFAULTS[source] and not axis.startswith(OPTION):
                raise InputError(_refusal(axis, source))
        values = {**_OTHER_DEFAULTS.get(source, {}), **values}
        own, shared = ({a: values[a] for a in axes if a in values} for axes in _AXES[source])
        method = _method(shared.pop("method", DEFAULTS[source]["method"]))
        if method != "mixture" and source == "data":
            own = {axis: value for axis, value in own.items() if axis not in MIXTURE_ONLY}
        if source != GENERATOR:
            # The limits on size are then the file's to meet, not the default network's.
            shared["n_nodes"] = 2
        recipe = cls(source, Settings.parse(shared), Own.parse(own), method, options)
        if recipe.settings.known_share and method != "mixture":
            raise InputError(
                f"known_share is for method mixture, not {method}. Put it in a grid of its own."
            )
        if recipe.settings.known_share and source == "data" and not recipe.own.true_layers:
            raise InputError("known_share is a share of true_layers. Add that file.")
        horizon = recipe.own.horizon
        if source == "model" and horizon is not None and (isinstance(horizon, str) or horizon <= 0):
            raise InputError(
                f"horizon cannot be {horizon!r}: give a number above 0, in the model's unit."
            )
        return recipe

    @classmethod
    def of(cls, settings: Settings) -> Recipe:
        return cls(GENERATOR, settings, Own.parse({}), settings.method, {})

    @property
    def axes(self) -> dict[str, Value]:
        """Every axis that applies and has a value, defaults included."""
        own, shared = _AXES[self.source]
        values = {axis: getattr(self.own, axis) for axis in own}
        values |= {axis: getattr(self.settings, axis) for axis in shared} | {"method": self.method}
        options = {OPTION + name: value for name, value in self.given_options.items()}
        return {axis: plain(v) for axis, v in values.items() if v is not None} | options

    @property
    def options(self) -> dict[str, Any]:
        given = self.given_options.items()
        return {name: option_value(v) if isinstance(v, str) else v for name, v in given}

    @property
    def reading(self) -> dict[str, Any]:
        """The axes that decide what is read from its files, but for the files themselves."""
        own = set(_AXES[self.source][0]) & {*READING, "direction"} - {"horizon"}
        own |= {"horizon"} if self.source == "data" else set()
        return {axis: value for axis, value in self.own if axis in own}


def _method(value: object) -> str:
    if isinstance(value, str) and names_code(value):
        return str(parse_reference(value))
    if value not in METHOD_VERSIONS:
        raise InputError(
            f"method cannot be {value!r}: it must be {', '.join(METHOD_VERSIONS)}, or a function "
            "of yours as file.py:name or package.module:name."
        )
    return str(value)


def _option(axis: str, value: Value) -> Value:
    if not axis.removeprefix(OPTION).isidentifier():
        raise InputError(f"{axis!r} must be option.NAME, with the name of a Python argument.")
    if isinstance(value, str):
        return value.lower() if value.lower() in WORDS else value
    # JSON has no other way to hold an infinity.
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _refusal(axis: str, source: str) -> str:
    if axis in SOURCES:
        return f"{source} and {axis} each give the cascades. Put them in grids of their own."
    if axis in KNOWN and source == GENERATOR:
        homes = " or ".join(other for other in SOURCES if axis in DEFAULTS[other])
        return f"{axis} goes with {homes}, which this grid lacks. Add that, or leave {axis} out."
    if axis in KNOWN:
        return (
            f"{axis} has no meaning with {source}. Leave it out, or put it in another grid. "
            f"The axes with {source} are: {', '.join(DEFAULTS[source])}."
        )
    hint = did_you_mean(axis, KNOWN)
    names = dict.fromkeys([*DEFAULTS[source], *SOURCES, "option.NAME"])
    return f"Unknown axis {axis!r}. {hint}The axes are: {', '.join(names)}."
