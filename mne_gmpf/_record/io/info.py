"""An Info as plain values, with the cross-talk matrix that MNE's own way loses."""

from typing import Any

import mne
import numpy as np
from scipy.sparse import coo_array

from .tree import Damaged


def pack_info(info: mne.Info) -> dict[str, Any]:
    """Do as `to_json_dict`, which makes a sparse matrix into its description."""
    content = info.to_json_dict()
    for block, packed in zip(_cross_talk(info), _cross_talk(content), strict=True):
        matrix = coo_array(block["decoupler"])
        packed["decoupler"] = dict(
            size=int(matrix.shape[0]),
            **{key: getattr(matrix, key).tolist() for key in ("data", "row", "col")},
        )
    return content


def unpack_info(content: dict[str, Any]) -> mne.Info:
    """Undo `pack_info`."""
    info = mne.Info.from_json_dict(content)
    for block in _cross_talk(info):
        if isinstance(packed := block["decoupler"], str):
            block.clear()  # an earlier release kept only the description
            continue
        if packed["size"] > np.iinfo(np.int16).max:
            raise Damaged("the cross-talk matrix has the wrong shape")
        entries = np.float32(packed["data"]), (packed["row"], packed["col"])
        block["decoupler"] = coo_array(entries, (packed["size"],) * 2).tocsc()
        if "date" in block:
            block["date"] = tuple(np.ravel(block["date"]).tolist())
    return info


def _cross_talk(info: dict[str, Any]) -> list[dict[str, Any]]:
    records = info.get("proc_history") or []
    blocks = [record.get("max_info", {}).get("sss_ctc") for record in records]
    return [b for b in (*blocks, info.get("cross_talk")) if b and "decoupler" in b]
