"""Parse R's serialization with rdata, and pass over the objects that hold no table.

A workspace has no index, so every object must be walked through to reach the next. rdata stops at several that fitted
models and functions hold. The layouts are those of `ReadItem` in R's src/main/serialize.c.
"""

from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._xdr import ParserXDR

_PAIRLIST, _ENVIRONMENT, _CALL = 2, 4, 6
_BYTECODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = range(21, 26)
_REPEAT_OF_CALL, _REPEATED_CALL = 243, 244
_PAIRS = (_PAIRLIST, 3, 5, _CALL, 17)  # also a closure, a promise and `...`
_PRIMITIVES = (7, 8)
_WITH_ATTRIBUTES = (239, 240)  # a pairlist and a call, within bytecode
_NAMED_ENVIRONMENTS = (247, 248, 249)  # persistent ones, packages and namespaces
_SINGLETONS = (241, 242, 250, 251, 252, 253)  # fixed environments, the missing argument and the unbound value
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_COMPACT_FORMS = {**DEFAULT_ALTREP_MAP, b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"]}


def parse_r(content: bytes) -> RObject:
    """The object of an unpacked .rds file, or the pairlist of an .RData file's objects."""
    if content.startswith(b"RD"):
        content = content[len(b"RDX3\n") :]
    kind = _Text if content.startswith(b"A") else _Binary
    body = memoryview(content)[content.index(b"\n") + 1 :]
    parser = kind(body, expand_altrep=True, altrep_constructor_dict=_COMPACT_FORMS)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed.object


def _node(kind: RObjectType = RObjectType.ANY, value: Any = None, tag: RObject | None = None) -> RObject:
    """By default one that stands for an object that was passed over."""
    info = RObjectInfo(type=kind, object=False, attributes=False, tag=tag is not None, gp=0, reference=0)
    return RObject(info=info, value=value, attributes=None, tag=tag, referenced_object=None)


class _Passing:
    """Leaves vectors, lists and symbols to the rdata parser that it is mixed with, and walks through all else."""

    _unread: int | None = None

    def parse_int(self) -> int:
        unread, self._unread = self._unread, None
        return super().parse_int() if unread is None else unread  # type: ignore[misc]

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> tuple[RObjectInfo, Any]:
        try:
            return super().expand_altrep_to_object(info, state)  # type: ignore[misc]
        except KeyError:  # a compact form of some package's own
            return _node().info, None

    def parse_R_object(self, references: list[RObject] | None = None, *unused: Any) -> RObject:
        """The next object. Those that later ones may refer to are added to `references`."""
        references = [] if references is None else references
        flags = self.parse_int()
        kind = flags & 0xFF
        if kind in _PAIRS:
            return self._pairs(flags, references)
        if not self._pass_over(kind, references):
            self._unread = flags
            return super().parse_R_object(references)  # type: ignore[misc]
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return _node()

    def _pairs(self, flags: int, references: list[RObject]) -> RObject:
        """In a loop, since a workspace of a thousand objects would be too deep for recursion."""
        is_pairlist, items = flags & 0xFF == _PAIRLIST, []
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references)
            tag = self.parse_R_object(references) if flags & _HAS_TAG else None
            items.append((tag, self.parse_R_object(references)))
            flags = self.parse_int()
        self._unread = flags
        chain = self.parse_R_object(references)
        for tag, item in reversed(items):
            chain = _node(RObjectType.LIST, (item, chain), tag)
        return chain if is_pairlist else _node()

    def _pass_over(self, kind: int, references: list[RObject]) -> bool:
        """Read to the end of an object, unless it is one for rdata. Returns whether it was read."""
        if kind in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE):
            references.append(_node())
        if kind == _ENVIRONMENT:
            self.parse_int()  # whether it is locked
            self._objects(4, references)  # its parent, frame, hash table and attributes
        elif kind == _POINTER:
            self._objects(2, references)
        elif kind in _NAMED_ENVIRONMENTS:
            self.parse_int()  # always 0
            self._objects(self.parse_int(), references)
            references.append(_node())
        elif kind in _PRIMITIVES:
            self.parse_string(self.parse_int())  # type: ignore[attr-defined]
        elif kind == _RAW:
            self._bytes(self.parse_int())
        elif kind == _BYTECODE:
            self.parse_int()  # how many calls are repeated
            self._bytecode(references)
        else:
            return kind in (_WEAK_REFERENCE, _S4, *_SINGLETONS)
        return True

    def _objects(self, number: int, references: list[RObject]) -> None:
        for _ in range(number):
            self.parse_R_object(references)

    def _bytes(self, number: int) -> None:
        raise NotImplementedError

    def _bytecode(self, references: list[RObject]) -> None:
        self.parse_R_object(references)  # the instructions
        for _ in range(self.parse_int()):  # the constants
            kind = self.parse_int()
            if kind == _BYTECODE:
                self._bytecode(references)
            else:
                self._constant(kind, references)

    def _constant(self, kind: int, references: list[RObject]) -> None:
        """Calls among the constants have a layout of their own, in which they share their parts."""
        while kind in (_REPEATED_CALL, _CALL, _PAIRLIST, *_WITH_ATTRIBUTES):
            if kind == _REPEATED_CALL:
                self.parse_int()  # its number
                kind = self.parse_int()
            self._objects(2 if kind in _WITH_ATTRIBUTES else 1, references)  # any attributes, and the tag
            self._constant(self.parse_int(), references)
            kind = self.parse_int()
        if kind == _REPEAT_OF_CALL:
            self.parse_int()
        else:
            self.parse_R_object(references)


class _Binary(_Passing, ParserXDR):
    def _bytes(self, number: int) -> None:
        self.file.read(number)


class _Text(_Passing, ParserASCII):
    def _bytes(self, number: int) -> None:
        for _ in range(number):
            if not self.file.readline():
                raise EOFError("it ends in the middle of its data")
