"""Take one table from a SAS transport file that holds several. ReadStat would read the others as its rows."""

import re

from swtorch.io.reading import Reading, pick

RECORD = 80  # bytes
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIBRARY|LIBV8  |MEMBER |MEMBV8 ) HEADER RECORD!{7}")
_NAME_LENGTHS = {b"MEMBER ": 8, b"MEMBV8 ": 32}


def chosen_member(content: bytes, reading: Reading) -> bytes:
    """A transport file with only the table that was asked for."""
    headers = [match for match in _HEADER.finditer(content) if match.start() % RECORD == 0]
    ends = [*(match.start() for match in headers[1:]), len(content)]
    members: dict[str, tuple[slice, slice]] = {}  # where each table's library header lies, and where the table does
    library = slice(0)
    for header, end in zip(headers, ends, strict=False):
        if header[1] not in _NAME_LENGTHS:
            library = slice(header.start(), end)
            continue
        first = header.start() + 2 * RECORD + len(b"SAS     ")
        name = content[first : first + _NAME_LENGTHS[header[1]]].decode("latin-1").strip(" \0")
        if name in members:
            name = f"{name} ({len(members) + 1})"
        members[name] = library, slice(header.start(), end)
    library, table = members[pick(list(members), reading.sheet, "table")]
    return content if len(members) == 1 else content[library] + content[table]
