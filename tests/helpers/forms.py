"""Writes a table in the forms in which people have it, without the package."""

import codecs

STAMPS = {
    "iso": lambda t, step: [f"{t:%Y-%m-%d %H:%M:%S}"],
    "offsets": lambda t, step: [t.isoformat()],
    "german": lambda t, step: [f"{t:%d.%m.%Y %H:%M}"],
    "british": lambda t, step: [f"{t:%d/%m/%Y %H:%M}"],
    "american": lambda t, step: [
        f"{t.month}/{t.day}/{t.year} {(t.hour + 11) % 12 + 1}:{t:%M} {'AP'[t.hour // 12]}M"
    ],
    "interval": lambda t, step: [f"{t:%d.%m.%Y %H:%M} - {t + step:%d.%m.%Y %H:%M}"],
    "two columns": lambda t, step: [f"{t:%d.%m.%Y}", f"{t:%H:%M}"],
    "from and to": lambda t, step: [f"{t:%Y-%m-%d %H:%M}", f"{t + step:%Y-%m-%d %H:%M}"],
}
STAMP_HEADERS = {"two columns": ["Date", "Time"], "from and to": ["From", "To"]}
ENCODINGS = {
    "utf-8": b"",
    "utf-8-sig": b"",
    "utf-16": b"",
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-16-le": b"",
    "cp1252": b"",
}


def as_text(
    frame,
    *,
    stamps="iso",
    separator=",",
    decimal=".",
    thousands=False,
    title=False,
    footer=False,
    spaces=False,
    blank_rows=False,
    reverse=False,
    upper=False,
    newline="\n",
    encoding="utf-8",
):
    """Return the bytes of a text file that holds `frame` in the given form."""

    def number(value):
        text = f"{value:,.2f}" if thousands else f"{value:.2f}"
        return text.translate(str.maketrans(".,", ",.")) if decimal == "," else text

    def written(cell):
        if separator in cell:
            return f'"{cell}"'
        return f" {cell} " if spaces else cell

    def line(cells):
        return separator.join(map(written, cells))

    step = frame.index[1] - frame.index[0]
    rows = [
        line([*STAMPS[stamps](stamp, step), *map(number, values)])
        for stamp, *values in frame.itertuples()
    ]
    if blank_rows:
        rows[2:2] = ["", separator * frame.shape[1]]
    header = line([*STAMP_HEADERS.get(stamps, ["time"]), *frame.columns])
    lines = ["Grid Süd, export of 2025", "# made by hand", ""] if title else []
    lines.append(header.upper() if upper else header)
    lines += rows[::-1] if reverse else rows
    if footer:
        lines += ["", line(["Total", "12"]), "© The utility"]
    return ENCODINGS[encoding] + (newline.join(lines) + newline).encode(encoding)
