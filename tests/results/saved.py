"""A saved result of version 1, and altered copies of it."""

import zipfile
from pathlib import Path

VERSION_1 = Path(__file__).parent / "files" / "version1.swt"


def rewritten(path, changes):
    with zipfile.ZipFile(VERSION_1) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            if (content := changes.get(name, lambda same: same)(source.read(name))) is not None:
                target.writestr(name, content)
    return path
