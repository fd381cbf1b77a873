"""Reads a long list of packets with Arrow, if nothing in it needs a closer look."""

from array import array
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ulsched.traffic.list_header import Header
from ulsched.traffic.sent import MAX_PACKET_BYTES, Columns, Numbering


def read_clean_list(path: Path, header: Header) -> Columns | None:
    """Return None for a file with any odd row: packet_list.py reads it, or names the line."""
    if any(header.sizes.values()) or len(header.sizes) > 1 or len(header.senders) > 1:
        return None
    time, size, senders = str(header.time), str(*header.sizes), list(map(str, header.senders))
    types = {"0": pa.string(), time: pa.float64(), size: pa.string()}
    protocols = [] if header.protocol is None else [str(header.protocol)]
    types |= dict.fromkeys(senders + protocols, pa.string())
    columns = Columns(array("d"), array("d"), array("i"), Numbering())
    try:
        for batch in csv.open_csv(
            path,
            csv.ReadOptions(
                use_threads=False,
                skip_rows=header.line,
                column_names=list(map(str, range(header.width))),
            ),
            csv.ParseOptions(delimiter=header.delimiter, newlines_in_values=True),
            csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
        ):
            is_odd = pc.invert(pc.ascii_is_decimal(batch[size]))
            if time != "0":
                is_odd = pc.or_(is_odd, pc.starts_with(batch["0"], "#"))
            for name in protocols:
                is_odd = pc.or_(is_odd, pc.starts_with(batch[name], "GTP"))
            if pc.any(is_odd).as_py():
                return None
            columns.times.frombytes(batch[time].to_numpy().tobytes())
            columns.sizes.frombytes(batch[size].cast(pa.float64()).to_numpy().tobytes())
            for name in senders:
                coded = batch[name].dictionary_encode()
                numbers = [columns.senders[each] for each in coded.dictionary.to_pylist()]
                columns.sender.frombytes(np.array(numbers, np.intc)[coded.indices].tobytes())
    except (pa.ArrowException, UnicodeError, OSError):
        return None
    times, sizes = np.frombuffer(columns.times), np.frombuffer(columns.sizes)
    is_valid = np.isfinite(times) & (times >= 0) & (sizes >= 1) & (sizes <= MAX_PACKET_BYTES)
    if not is_valid.all():
        return None
    # Where commas may be decimal marks, 1.250 may be 1250. But 0.250 and 1000.250 cannot.
    is_point_decimal = ((times != np.floor(times)) & ((times < 1) | (times > 1000))).any()
    return columns if header.delimiter == "," or is_point_decimal else None
