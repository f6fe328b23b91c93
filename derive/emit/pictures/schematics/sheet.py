"""The whole picture of a system of components: its parts, and the note under them."""

from __future__ import annotations

import math

from derive.emit.pictures.schematics.block_diagram import BlockDiagram
from derive.emit.pictures.schematics.fault_tree import FaultTree
from derive.emit.pictures.schematics.lettering import SMALL, paragraph, wrapped
from derive.emit.pictures.schematics.logic import Logic
from derive.emit.pictures.schematics.notes import notes_of
from derive.emit.pictures.schematics.shapes import Drawing, Piece, finished, in_rows
from derive.errors import UnsuitableError
from derive.model.records import ModelRecord
from derive.model.systems import Components

# The width and height of the text on a page, less a caption, in points.
_PAGE = 440.0, 590.0
_SMALLEST_LETTERS = 5.0
# The widths that a layout first aims at: for a page, where it may shrink a little, and for a screen.
_PAGE_ROOM, _SCREEN_ROOM = 540.0, 1000.0
# The room grows by this factor or more while the picture is over so many times as high as the room is wide.
_GROWTH, _TALLEST = 1.3, 1.4
_MARGIN, _BETWEEN_PARTS, _NARROWEST_NOTE = 4.0, 24.0, 320.0
# A browser that lacks Times may set the note so much wider than is estimated.
_WIDEST_FONT = 1.12


def logic_of(record: ModelRecord) -> Logic:
    record.require_states()
    if not isinstance(record.system, Components):
        raise UnsuitableError("only a system of components has a block diagram or a fault tree")
    return Logic(record.system)


def drawing_of(record: ModelRecord, is_for_page: bool) -> Drawing:
    logic, room = logic_of(record), _PAGE_ROOM if is_for_page else _SCREEN_ROOM
    sheet = _arranged(logic, room)
    while sheet.height > _TALLEST * room:
        room *= max(_GROWTH, math.sqrt(sheet.height / (_TALLEST * room)))
        sheet = _arranged(logic, room)
    width = min(max(sheet.width, _NARROWEST_NOTE), _PAGE_ROOM) / _WIDEST_FONT
    lines = [line for note in notes_of(record, logic) for line in wrapped(note, SMALL, width)]
    if not lines:
        return finished(sheet, _MARGIN)
    note = paragraph(lines, is_centred=False)
    whole = Piece(max(sheet.width, _WIDEST_FONT * note.width))
    whole.place(sheet, max(0, note.width - sheet.width) / 2, 0)
    whole.place(note, 0, sheet.height + 12)
    return finished(whole, _MARGIN)


def _arranged(logic: Logic, room: float) -> Piece:
    """The top has the first row to itself."""
    kind = BlockDiagram if logic.system.is_block_diagram else FaultTree
    top, *others = kind(logic, room).parts()
    rows = []
    for members in [[top], *in_rows(others, _BETWEEN_PARTS, room)]:
        row = Piece()
        for member in members:
            row.place(member, row.width + _BETWEEN_PARTS * bool(row.pieces), 0)
        rows.append(row)
    sheet = Piece(max(row.width for row in rows))
    for row in rows:
        x = 0 if logic.system.is_block_diagram else (sheet.width - row.width) / 2
        sheet.place(row, x, sheet.height + _BETWEEN_PARTS * bool(sheet.pieces))
    return sheet


def scale_to_fit(drawing: Drawing) -> float:
    """The factor, at most 1, that brings a drawing within a page."""
    return min(1.0, _PAGE[0] / drawing.width, _PAGE[1] / drawing.height)


def is_legible(drawing: Drawing) -> bool:
    """Whether it can still be read when it is made to fit a page."""
    return SMALL * scale_to_fit(drawing) >= _SMALLEST_LETTERS
