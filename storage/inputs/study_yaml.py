"""YAML read by what each key of a study takes: a name stays as written, and a number is one.

Left to itself, YAML makes 5 of the ticker 0005, 100000.0 of 1E5, and nothing of NULL.
"""

import copy
from collections.abc import Callable
from itertools import chain
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, TypeAlias, Union, get_args, get_origin

from pydantic import BaseModel
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from tailcast.models.errors import InputError
from tailcast.models.portfolio.book import Proxy
from tailcast.models.portfolio.spec import PortfolioSpec
from tailcast.models.strategies.objectives import ANY_OBJECTIVE
from tailcast.models.study import Study
from tailcast.models.study.data import Data, Source

Kinds: TypeAlias = tuple[Any, ...]
"""The types that a value may have; none where the study's own types do not say."""

_TAG = "tag:yaml.org,2002:"
_MOST_GROWTH = 100
"""How many times longer a text may become when its aliases are written out."""
_MOST_LEVELS = 50


class Varied:
    """The kind of a sweep's grid: dotted keys of a study, each with a list of values."""


class _Extent(NamedTuple):
    """The size of a YAML value with every alias in it written out."""

    characters: int
    levels: int


def parse_yaml(text: str | bytes, origin: str, kinds: Kinds) -> Any:
    """Read YAML as a value of one of the `kinds`. Refusals name the text as `origin`."""
    # YAML 1.2, in which a repeated key is an error.
    yaml = YAML(typ="safe", pure=True)
    try:
        node = yaml.compose(text)
        if node is None:
            return None
        _check_extent(node, origin, _MOST_GROWTH * len(text), {})

        def plain_tag(value: str) -> str:
            return str(yaml.resolver.resolve(ScalarNode, value, (True, False)))

        return yaml.constructor.construct_document(_typed(node, kinds, plain_tag, {}))
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{origin}: nested too deeply; use fewer levels") from None
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; put a Windows path in single quotes" * ("escape" in str(error.problem))
        raise InputError(f"{origin}{line}: not valid YAML: {error.problem}{hint}") from None
    except ReaderError as error:
        raise InputError(f"{origin}: not valid YAML: {error.reason}; save it as UTF-8") from None
    except (YAMLError, ValueError) as error:
        raise InputError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}") from None


def _check_extent(
    node: Node, origin: str, most_characters: int, measured: dict[int, _Extent | None]
) -> _Extent:
    """Refuse a value that its aliases make endless, huge or very deep, and return its extent.

    All later steps walk the value as if it were written out. This one visits each node once:
    `measured` holds the extents by node, and None for the nodes that are still being measured.
    """
    if isinstance(node, ScalarNode):
        return _Extent(len(node.value) + 1, 0)
    if extent := measured.get(id(node)):
        return extent
    where = f"{origin}, line {node.start_mark.line + 1}"
    if id(node) in measured:
        raise InputError(f"{where}: &{node.anchor} contains an alias of itself; remove that alias")
    measured[id(node)] = None
    children = chain.from_iterable(node.value) if isinstance(node, MappingNode) else node.value
    parts = [_check_extent(child, origin, most_characters, measured) for child in children]
    extent = _Extent(
        characters=1 + sum(part.characters for part in parts),
        levels=1 + max((part.levels for part in parts), default=0),
    )
    if extent.characters > most_characters:
        raise InputError(
            f"{where}: its aliases would make the text over {_MOST_GROWTH} times as long; "
            "use fewer aliases of values that hold aliases themselves"
        )
    if extent.levels > _MOST_LEVELS:
        raise InputError(f"{where}: nested too deeply; use at most {_MOST_LEVELS} levels")
    measured[id(node)] = extent
    return extent


def follow(key: str) -> tuple[list[str], Kinds]:
    """Split a dotted key into its steps, and return them with the types that its value may have.

    A name may itself have dots, like 0700.HK.
    """
    words, steps, kinds = key.split("."), [], _options(Study)
    while words:
        by_name, size = any(_is_a(kind, dict) for kind in kinds), 1
        kinds = _entry(kinds, words[0])
        is_plain = any(kind in (str, float) or _is_a(kind, tuple) for kind in kinds)
        if by_name and is_plain and Proxy not in kinds:
            size = len(words)
        elif by_name:
            size = next((at for at in range(1, len(words)) if _entry(kinds, words[at])), 1)
        steps.append(".".join(words[:size]))
        words = words[size:]
    return steps, kinds


def list_of(kinds: Kinds) -> Kinds:
    return tuple(list[kind] for kind in kinds)  # type: ignore[valid-type]


def _is_a(kind: object, *containers: object) -> bool:
    return get_origin(kind) in containers


def _options(annotation: Any) -> Kinds:
    if get_origin(annotation) is Annotated:
        return _options(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return tuple(kind for part in get_args(annotation) for kind in _options(part))
    return (ANY_OBJECTIVE if annotation is PortfolioSpec else annotation,)


def _entry(kinds: Kinds, key: str) -> Kinds:
    if Any in kinds or (key == "options" and not kinds):  # a function's: quotes make text
        return (Any,)
    for kind in kinds:
        if kind is Varied:
            return list_of(follow(key)[1])
        if kind in (Data, Source) and key == "prices":
            return _options(tuple[str, ...] | None)
        if kind is Data and key == "factors":
            return _options(Source | tuple[str, ...] | None)
        if _is_a(kind, dict):
            values = _options(get_args(kind)[1])
            return (*values, str) if Proxy in values else values  # a bare ticker, like 0005
        if isinstance(kind, type) and issubclass(kind, BaseModel) and key in kind.model_fields:
            return _options(kind.model_fields[key].annotation)
    return ()


def _item(kinds: Kinds) -> Kinds:
    if Any in kinds:
        return (Any,)
    lists = [kind for kind in kinds if _is_a(kind, tuple, list)]
    return tuple(option for kind in lists for option in _options(get_args(kind)[0]))


def _typed(node: Any, kinds: Kinds, plain_tag: Callable[[str], str], seen: dict[Any, Any]) -> Any:
    """Copy the node, with its scalars retagged for `kinds`. `seen` spares aliases a second copy."""
    if isinstance(node, ScalarNode):
        tag = str(node.tag)
        if str in kinds or str in _item(kinds):
            is_absent = tag == f"{_TAG}null" and (NoneType in kinds or not node.value)
            tag = tag if is_absent else f"{_TAG}str"
        elif (
            node.style
            and Any not in kinds
            and plain_tag(node.value.strip()) in (f"{_TAG}int", f"{_TAG}float")
        ):
            tag = plain_tag(node.value.strip())
        return ScalarNode(tag, node.value, node.start_mark, node.end_mark)
    if (use := (id(node), repr(kinds))) in seen:
        return seen[use]
    seen[use] = typed = copy.copy(node)
    if isinstance(node, SequenceNode):
        typed.value = [_typed(item, _item(kinds), plain_tag, seen) for item in node.value]
        return typed
    typed.value = []
    for key, value in node.value:
        if str(key.tag) == f"{_TAG}merge":
            name, inner = key, list_of(kinds) if isinstance(value, SequenceNode) else kinds
        else:
            name, inner = _typed(key, (str,), plain_tag, seen), _entry(kinds, str(key.value))
        typed.value.append((name, _typed(value, inner, plain_tag, seen)))
    return typed
