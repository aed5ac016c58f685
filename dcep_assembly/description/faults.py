"""What is wrong with a plant, and where."""

from collections.abc import Iterable, Mapping, Sequence

import attrs

from dcep_components.base.errors import InputError

Key = tuple[str, ...]  # a place in a plant file, such as ("components", "tank", "size") or ("connections", "tank.cold")
AGAIN = ""  # after a port's key: the last place where it is named, not the first
MOST_SHOWN = 100


@attrs.frozen
class Fault:
    """One thing that is wrong or doubtful. The message gives the cause and the remedy."""

    key: Key
    message: str


@attrs.frozen
class Source:
    """Where a plant came from, to point at its faults."""

    name: str = "plant"
    lines: Mapping[Key, int] = attrs.Factory(dict)
    originals: Mapping[str, str] = attrs.Factory(dict)  # for each copy, the component that the file names

    def line_of(self, key: Key) -> int:
        """The line of `key`, or of the nearest table that holds it; 0 if unknown."""
        if key[:1] == ("components",) and key[1:] and key[:2] not in self.lines:
            table = "components", self.originals.get(key[1], key[1])
            key = (*table, "each", *key[2:]) if key[2:] and (*table, "each", key[2]) in self.lines else table + key[2:]
        return next((self.lines[key[:end]] for end in range(len(key), 0, -1) if key[:end] in self.lines), 0)

    def describe(self, fault: Fault) -> str:
        line = self.line_of(fault.key)
        key = fault.key[1:] if fault.key[1:] and fault.key[0] in ("components", "connections") else fault.key
        subject = ".".join(part[:120] for part in key if part)
        text = ": ".join(filter(None, (f"{self.name}:{line}" if line else self.name, subject, fault.message)))
        return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text[:2000])

    def summarise(self, faults: Iterable[Fault]) -> list[Fault]:
        """The faults in the file's order, with one standing for all the copies that share it."""
        alike: dict[tuple[object, ...], list[Fault]] = {}
        for fault in dict.fromkeys(faults):
            name = owner(fault.key[1]) if fault.key[1:] else ""
            parts = (part.replace(name, self.originals.get(name, name)) for part in (*fault.key, fault.message))
            alike.setdefault((self.line_of(fault.key), *parts), []).append(fault)
        return [
            Fault(first.key, f"{first.message} ({len(rest) + 1} copies have this fault.)") if rest else first
            for _, (first, *rest) in sorted(alike.items(), key=lambda item: self.line_of(item[1][0].key))
        ]


class PlantError(InputError):
    """Every fault that was found in a plant, one on each line."""

    def __init__(self, source: Source, faults: Iterable[Fault]) -> None:
        self.source, self.faults = source, source.summarise(faults)
        lines = [source.describe(fault) for fault in self.faults[:MOST_SHOWN]]
        more = [f"... and at least {len(self.faults) - len(lines)} more"] if len(self.faults) > len(lines) else []
        super().__init__("\n".join(lines + more))

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.source, self.faults)


def owner(name: str) -> str:
    """The component of a `<component>.<variable>` name."""
    return name.partition(".")[0]


def component_fault(name: str, message: str) -> Fault:
    """A fault in the component that owns `name`."""
    return Fault(("components", owner(name)), message)


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names in a sentence, cut short if there are many."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
