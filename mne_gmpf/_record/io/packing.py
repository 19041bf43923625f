"""Between a Record and plain values. The dataclasses' fields are the file's keys.

A field with a default may be absent from a file, so a new one needs no code here.
Only the annotations say which classes are built: never the file.
"""

import json
import pickle
from dataclasses import fields, is_dataclass
from functools import cache
from hashlib import sha256
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import mne
import numpy as np

from ..._model.mesh import Mesh
from ..group import GroupRecord, PersonRecord
from ..record import Record
from .info import pack_info, unpack_info
from .tree import Damaged

# Where the key is not the field's name
_KEYS: dict[tuple[type, str], str] = {(Mesh, "cells"): "faces"}
# Free text and options, which may hold what HDF5's names and strings cannot
_JSON: set[tuple[type, str]] = {
    (Record, "comment"),
    (Record, "settings"),
    (Record, "warnings"),
}
_JSON |= {
    (PersonRecord, "name"),
    (GroupRecord, "conditions"),
    (GroupRecord, "warnings"),
}
_SHARED = "anatomy", "info", "noise_cov"  # a group's file has each distinct one once


def pack(value: Any) -> Any:
    """Turn a Record, or a part of one, into dicts, lists, arrays, numbers and text."""
    if isinstance(value, mne.Info):
        return _to_json(pack_info(value))
    if isinstance(value, mne.Covariance):
        return _pack_covariance(value)
    kind: Any = type(value)
    if hints := _fields(kind):
        return {
            _KEYS.get((kind, name), name): (
                _to_json if (kind, name) in _JSON else pack
            )(getattr(value, name))
            for name in hints
        }
    if isinstance(value, dict):
        return {key: pack(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [pack(item) for item in value]
    if isinstance(value, np.ndarray) and value.ndim:
        return value
    return value.item() if isinstance(value, np.generic | np.ndarray) else value


def pack_group(group: GroupRecord) -> dict[str, Any]:
    """Pack a group. Its results hold indices into lists of what they may share."""
    content = pack(group)
    for key in _SHARED:
        distinct: dict[bytes, tuple[int, Any]] = {}
        for record in _records(content):
            digest = sha256(pickle.dumps(record[key])).digest()
            record[key] = distinct.setdefault(digest, (len(distinct), record[key]))[0]
        content[key] = [value for _, value in distinct.values()]
    return content


def unpack(content: dict[str, Any]) -> Record | GroupRecord:
    """Undo `pack` or `pack_group`, and check the type of every value."""
    if "people" not in content:
        return _build(Record, content, "result")
    for key in _SHARED:
        shared = [_build(_fields(Record)[key], value, key) for value in content[key]]
        for record in _records(content):
            record[key] = shared[record[key]]
    return _build(GroupRecord, content, "group")


def _records(group: dict[str, Any]) -> list[dict[str, Any]]:
    return [record for person in group["people"] for record in person["records"]]


def _build(hint: Any, value: Any, name: str) -> Any:
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if hint is Any or isinstance(value, mne.Info | mne.Covariance):  # a shared one
        return value
    if kind in (UnionType, Union):
        if value is None and NoneType in inner:
            return None
        (other,) = set(inner) - {NoneType}
        return _build(other, value, name)
    if kind is mne.Info:
        return unpack_info(json.loads(value))
    if kind is mne.Covariance:
        return _unpack_covariance(value)
    if _fields(kind) and isinstance(value, dict):
        return _build_fields(kind, value)
    if kind is dict and isinstance(value, dict):
        return {key: _build(inner[1], item, name) for key, item in value.items()}
    if kind in (list, tuple) and isinstance(value, list):
        hints = inner[:1] * len(value) if kind is list or ... in inner else inner
        return kind(_build(*pair, name) for pair in zip(hints, value, strict=True))
    if isinstance(value, int | float if kind is float else kind):
        return value
    raise Damaged(f"{name!r} has the wrong type")


def _build_fields(kind: type, content: dict[str, Any]) -> Any:
    values = {}
    for name, hint in _fields(kind).items():
        if (key := _KEYS.get((kind, name), name)) in content:
            value = json.loads(content[key]) if (kind, name) in _JSON else content[key]
            values[name] = _build(hint, value, key)
    return kind(**values)


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """Return the annotations of a dataclass or a NamedTuple; of other types, none."""
    if is_dataclass(kind):
        names = [field.name for field in fields(kind) if field.init]
    else:
        names = getattr(kind, "_fields", [])
    return {name: get_type_hints(kind)[name] for name in names}


def _to_json(value: Any) -> str:
    return json.dumps(value, default=lambda number: number.tolist())


def _pack_covariance(cov: mne.Covariance) -> dict[str, Any]:
    return dict(
        data=cov.data,
        names=_to_json(list(cov.ch_names)),
        nfree=int(cov["nfree"]),
        projs=[_pack_projection(projection) for projection in cov["projs"]],
    )


def _unpack_covariance(content: dict[str, Any]) -> mne.Covariance:
    projs = [_unpack_projection(projection) for projection in content["projs"]]
    names = _build(list[str], json.loads(content["names"]), "noise_cov")
    if content["data"].shape not in ((len(names),), (len(names), len(names))):
        raise Damaged("'noise_cov' has the wrong shape")
    return mne.Covariance(content["data"], names, [], projs, int(content["nfree"]))


def _pack_projection(projection: mne.Projection) -> dict[str, Any]:
    return dict(
        vectors=np.asarray(projection["data"]["data"]),
        names=_to_json(list(projection["data"]["col_names"])),
        description=_to_json(projection["desc"]),
        kind=int(projection["kind"]),
    )


def _unpack_projection(content: dict[str, Any]) -> mne.Projection:
    vectors, names = content["vectors"], json.loads(content["names"])
    if vectors.shape[-1] != len(names):
        raise Damaged("a projector has the wrong shape")
    data = dict(
        data=vectors,
        col_names=names,
        row_names=None,
        nrow=len(vectors),
        ncol=len(names),
    )
    description = json.loads(content["description"])
    return mne.Projection(
        data=data, desc=description, kind=content["kind"], active=True
    )
