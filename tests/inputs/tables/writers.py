"""Writers for the formats that pandas and pyreadstat only read. Each takes a pandas frame."""

import struct

import xlwt

SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
PAGE = 2**16


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([frame.columns, *frame.itertuples(index=False)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


def write_sas7bdat(frame, path):
    """The 32-bit, little-endian, uncompressed layout: a page of descriptions and one of rows."""
    is_text = [dtype.kind not in "if" for dtype in frame.dtypes]
    rows = b"".join(
        cell.encode().ljust(16) if isinstance(cell, str) else struct.pack("<d", cell)
        for row in frame.itertuples(index=False)
        for cell in row
    )
    texts, names, layout, width = bytes(24), b"", b"", 0
    for name, text in zip(frame.columns, is_text, strict=True):
        names += struct.pack("<3H2x", 0, 8 + len(texts), len(name))
        texts += name.encode().ljust(32)
        layout += struct.pack("<2I2xBx", width, 16 if text else 8, 2 if text else 1)
        width += 16 if text else 8
    sizes = struct.pack("<I16x2I8xI", 0xF7F7F7F7, width, len(frame), len(is_text))
    parts = [sizes.ljust(480, b"\0"), struct.pack("<2I4x", 0xF6F6F6F6, len(is_text))]
    for signature, body in ((-3, texts), (-1, names), (-4, layout)):
        parts.append(struct.pack("<iH6x", signature, len(body) + 8) + body + bytes(8))
    parts += [struct.pack("<i48x", -1026)] * len(is_text)
    pointers, at = b"", 24 + 12 * len(parts)
    for part in parts:
        pointers += struct.pack("<2I4x", at, len(part))
        at += len(part)
    header = bytearray(SAS_MAGIC.ljust(1024, b"\0"))
    header[32:40], header[70] = b'"\0\0"\0\x01\x001', 20  # 20 stands for UTF-8
    header[84:92], header[156:164], header[216:224] = b"SAS FILE", b"DATA    ", b"9.0401M0"
    header[196:208] = struct.pack("<3I", len(header), PAGE, 2)
    pages = (
        struct.pack("<16x3H2x", 0, len(parts), len(parts)) + pointers + b"".join(parts),
        struct.pack("<16x3H2x", 0x100, len(frame), 0) + rows,
    )
    path.write_bytes(header + b"".join(page.ljust(PAGE, b"\0") for page in pages))
