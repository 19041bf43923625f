"""Results on disk. docs/file_format.rst describes the format."""

import json
import os
import shutil
import tempfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5io
import mne
import numpy as np

from .._head.anatomy import Anatomy
from .._input.checks import check_output, check_type
from .._model.mesh import Mesh
from .._typing import Array
from .record import Record
from .source import SourceRecord

FORMAT_VERSION = 1
_TITLE = "mne_gmpf"
_CONVERTED = ("info", "noise_cov", "anatomy", "sources", "comment", "settings")


def write_record(record: Record, fname: str | Path, overwrite: bool) -> None:
    """Write beside the target and then rename, so that a failure leaves it intact."""
    path = check_output(fname, overwrite).resolve()
    if Path(fname).suffix.lower() not in (".h5", ".hdf5"):
        raise ValueError(
            f"fname must end in .h5, such as 'x-gmpf.h5', got {path.name!r}."
        )
    with tempfile.TemporaryDirectory(prefix=".gmpf-", dir=path.parent) as folder:
        draft = Path(folder) / "draft.h5"
        h5io.write_hdf5(str(draft), _pack(record), title=_TITLE)
        with open(draft, "r+b") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)


def read_record(fname: str | Path) -> Record:
    """Read a file of this or any earlier format version."""
    check_type(fname, str | Path, "fname", "a path")
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Check the path.")
    with open(path, "rb") as file:
        is_hdf5 = b"\x89HDF".startswith(file.read(4))
    foreign = f"{path} is not a result of mne-gmpf. Give a file that result.save wrote."
    damaged = f"{path} is truncated or damaged. Copy it again, or repeat the fit."
    if not is_hdf5:
        raise ValueError(foreign)
    try:
        version = int(h5io.read_hdf5(str(path), f"{_TITLE}/key_format_version"))
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(foreign) from error
    except (OSError, RuntimeError) as error:
        raise ValueError(damaged) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than this mne-gmpf reads "
            f"({FORMAT_VERSION}). Upgrade mne-gmpf."
        )
    try:
        return _unpack(h5io.read_hdf5(str(path), _TITLE))
    except (OSError, RuntimeError, ValueError, KeyError, TypeError) as error:
        raise ValueError(damaged) from error


def _pack(record: Record) -> dict[str, Any]:
    cov, anatomy = record.noise_cov, record.anatomy
    return _fields(record) | dict(
        format_version=FORMAT_VERSION,
        info=json.dumps(record.info.to_json_dict()),
        comment=json.dumps(record.comment),
        settings=json.dumps(record.settings, default=int),
        noise_cov=dict(
            data=cov.data,
            names=json.dumps(list(cov.ch_names)),
            nfree=int(cov["nfree"]),
            projs=[_pack_projection(projection) for projection in cov["projs"]],
        ),
        anatomy=_fields(anatomy) | dict(mesh=_pack_mesh(anatomy.mesh)),
        sources=[_fields(source) for source in record.sources],
    )


def _unpack(content: dict[str, Any]) -> Record:
    cov, anatomy = content["noise_cov"], content["anatomy"]
    projs = [_unpack_projection(projection) for projection in cov["projs"]]
    return Record(
        **{
            f.name: content[f.name]
            for f in fields(Record)
            if f.name not in _CONVERTED and f.name in content
        },
        info=mne.Info.from_json_dict(json.loads(content["info"])),
        comment=json.loads(content["comment"]),
        settings=json.loads(content["settings"]),
        noise_cov=mne.Covariance(
            cov["data"], json.loads(cov["names"]), [], projs, cov["nfree"]
        ),
        anatomy=Anatomy(**anatomy | dict(mesh=_unpack_mesh(anatomy["mesh"]))),
        sources=[SourceRecord(**source) for source in content["sources"]],
    )


def _pack_mesh(mesh: Mesh) -> dict[str, Array]:
    return dict(rr=mesh.rr, normals=mesh.normals, faces=mesh.cells)


def _unpack_mesh(content: dict[str, Array]) -> Mesh:
    return Mesh(content["rr"], content["normals"], content["faces"])


def _pack_projection(projection: mne.Projection) -> dict[str, Any]:
    return dict(
        vectors=np.asarray(projection["data"]["data"]),
        names=json.dumps(list(projection["data"]["col_names"])),
        description=json.dumps(projection["desc"]),
        kind=int(projection["kind"]),
    )


def _unpack_projection(content: dict[str, Any]) -> mne.Projection:
    vectors, names = content["vectors"], json.loads(content["names"])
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


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}
