"""read_result."""

from pathlib import Path

from ._group_result import GMPFGroup
from ._record import io
from ._record.group import GroupRecord
from ._result import GMPFResult


def read_result(fname: str | Path) -> GMPFResult | GMPFGroup:
    """Read what :meth:`GMPFResult.save` or :meth:`GMPFGroup.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    result : GMPFResult | GMPFGroup
        The whole result.
    """
    record = io.read_record(fname)
    return GMPFGroup(record) if isinstance(record, GroupRecord) else GMPFResult(record)
