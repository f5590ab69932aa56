"""R's serialisation format, version 2, for the few kinds of object that the tests need."""

import struct

import numpy as np

NA_INTEGER, NIL = -(2**31), struct.pack(">i", 254)


def text(value):
    if value is None:
        return struct.pack(">ii", 9, -1)
    flag, data = (4, value) if isinstance(value, bytes) else (8, value.encode())  # Latin-1, UTF-8
    return struct.pack(">ii", 9 | flag << 12, len(data)) + data


def pairlist(items):
    tagged = (struct.pack(">ii", 2 | 1 << 10, 1) + text(key) + it for key, it in items.items())
    return b"".join(tagged) + NIL


def vector(kind, values, **attributes):
    code, pack = {
        "integer": (13, lambda it: np.array(it, ">i4").tobytes()),
        "double": (14, lambda it: np.array(it, ">f8").tobytes()),
        "character": (16, lambda it: b"".join(map(text, it))),
        "list": (19, b"".join),
    }[kind]
    named = {key.rstrip("_").replace("__", "."): it for key, it in attributes.items()}
    head = struct.pack(">ii", code | bool(named) << 9, len(values))
    return head + pack(values) + (pairlist(named) if named else b"")


def words(*values):
    return vector("character", values)


def data_frame(rows, **columns):
    return vector(
        "list",
        list(columns.values()),
        names=words(*columns),
        class_=words("tbl_df", "data.frame"),
        row__names=vector("integer", [NA_INTEGER, -rows]),
    )


def rds(item):
    return b"X\n" + struct.pack(">iii", 2, 0x40301, 0x20300) + item


def workspace(**items):
    return b"RDX2\n" + rds(pairlist(items))
