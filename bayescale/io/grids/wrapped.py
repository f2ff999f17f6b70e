"""An array whose rows are wrapped over several lines, as MODFLOW and other Fortran programs write it."""

import math
import re

from bayescale.data.limits import within_limit
from bayescale.io.cells.rows import parse_numbers
from bayescale.io.files.text import CUT_OUT
from bayescale.io.grids.arrays import reshaped
from bayescale.io.source import File, Reading, ReadOptions

_NUMBER = r"[-+]?[\d.]+(?:[ED][-+]?\d+)?"
_COMMENTS = re.compile(r"(?:[ \t]*(?:#.*)?\n)*")
#: MODFLOW's line above an array, in its free and its fixed form, with the number that multiplies the array.
_CONTROLS = (
    re.compile(rf"[ \t]*INTERNAL(?:[ \t]+(?:FACTOR[ \t]+)?({_NUMBER}))?.*\n", re.IGNORECASE),
    re.compile(rf" *[1-9]\d* +({_NUMBER}) *\(\w[\w.,]*\).*\n", re.IGNORECASE),
)
#: Some programs put the numbers of columns and rows on a first line.
_SIZES = re.compile(r"[ \t]*(\d+)[ \t]+(\d+)[ \t]*\n")
#: A Fortran format such as (10E12.4), (1P10G13.5) or (40I2), with the number of characters in each field.
_FORMAT = re.compile(r"\((?:\d+P,?)?\d*(?:E[SN]?|[DFGI])([1-9]\d?)(?:\.\d+)?\)", re.IGNORECASE)
_ONLY_NUMBERS = re.compile(r"[-+.\dEeDd\s]+")
_TOUCHING = re.compile(r"(?<=[\d.])-")  # a negative number that fills its field
_LEAST_ROWS = 3  # for their pattern to be no accident


def _row_length(counts: list[int]) -> int | None:
    """If each row is some full lines and then a shorter one. `counts` are of the numbers on each line."""
    lines = next((k + 1 for k, count in enumerate(counts) if count < counts[0]), 0)
    if not lines or len(counts) < _LEAST_ROWS * lines or counts != counts[:lines] * (len(counts) // lines):
        return None
    return sum(counts[:lines])


def _cut_into_fields(body: str, control: str) -> str:
    """Numbers that fill their fields touch. A text that does not keep to the control line's format stays as it is."""
    form = _FORMAT.search(control)
    if form is None:
        return body
    width = int(form[1])
    cut = re.sub(rf".{{{width}}}", r"\g<0> ", body)
    lines = zip(body.split("\n"), cut.split("\n"), strict=True)
    keeps_to_it = all(len(line.rstrip()) == width * len(fields.split()) for line, fields in lines)
    return cut if keeps_to_it else body


def wrapped_array(file: File, options: ReadOptions) -> Reading | None:
    """None unless the file holds nothing but numbers, under a control line or on lines of unequal length."""
    comments = _COMMENTS.match(file.head)
    start = comments.end() if comments else 0
    control = next((found for form in _CONTROLS if (found := form.match(file.head, start))), None)
    start = control.end() if control else start
    head = file.head[start:]
    # Elsewhere a comma may be a decimal mark, or stand beside a table's empty cell.
    commas_separate = control is not None or (options.shape is not None and "." in head and ",," not in head)
    if options.value is not None or not _ONLY_NUMBERS.fullmatch(head.replace(",", " ") if commas_separate else head):
        return None
    body = _cut_into_fields(file.text[start:], control[0] if control else "")
    body = _TOUCHING.sub(" -", body.replace(",", " ") if commas_separate else body)
    counts = [count for line in body.split("\n") if (count := len(line.split()))]
    sizes = _SIZES.match(body)
    if sizes and int(sizes[1]) * int(sizes[2]) == sum(counts[1:]):
        body = body[sizes.end() :]
        counts = counts[1:]
    if len(set(counts)) < (1 if control else 2):
        return None
    length = _row_length(counts) if len(set(counts)) > 1 else counts[0]
    if options.shape is not None and (length or math.prod(options.shape) == sum(counts)):
        shape = options.shape
    elif length:
        shape = sum(counts) // length, length
    else:  # more likely a table with a faulty row
        return None
    within_limit("values", sum(counts), file.name, CUT_OUT)
    values = reshaped(parse_numbers(body, file.name), shape, False, file.name)
    reading = Reading({"values": values})
    reading.notes.append(f"Read as a wrapped array of {'×'.join(map(str, shape))}, with the last index fastest.")
    if control and (factor := parse_numbers(control[1] or "1", file.name)[0]) not in (0, 1):  # MODFLOW takes 0 as 1
        values *= factor
        reading.notes.append(f"The values are multiplied by {factor:g}, as its first line says.")
    if length and len(set(counts)) > 1 and values.ndim > 1 and values.shape[-1] != length:
        reading.warnings.append(
            f"Each row of {file.name} has {length} values, but --shape ends in {values.shape[-1]}; give the number "
            "of rows first."
        )
    return reading
