"""Users' text, made fit for a terminal, a table or a file name."""

import re
import unicodedata
from pathlib import Path


def printable(text: str) -> str:
    """Put `text` on one line, free of the codes that steer a terminal."""
    return "".join(
        c if c.isprintable() else "?" for c in re.sub(r"\s*\n\s*", " ", text)
    )


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from reading `text` as a formula."""
    return f"'{text}" if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


def file_stems(names: list[str]) -> list[str]:
    """Turn any names into safe file names that differ, even where case is ignored."""
    stems: list[str] = []
    for name in names:
        stem = base = re.sub(r"\W+", "_", name).strip("_")[:48] or "condition"
        copies = 1
        while stem.casefold() in map(str.casefold, stems):
            copies += 1
            stem = f"{base}_{copies}"
        stems.append(stem)
    return stems


def distinct_names(names: list[str]) -> list[str]:
    """Tell apart the names that occur more than once, as "name (1)" and "name (2)"."""
    distinct: list[str] = []
    for name in names:
        label, copies = name, 0
        while names.count(name) > 1 and (label in names or label in distinct):
            copies += 1
            label = f"{name} ({copies})".lstrip()
        distinct.append(label)
    return distinct


def person_names(paths: list[Path]) -> list[str]:
    """Name people by their files, or if those are alike by the folders that differ."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("DATA has a file twice. Give each person's file once.")
    names = [re.sub(r"([-_](ave|epo))?\.(fif|set)(\.gz)?$", "", p.name) for p in paths]
    for level in range(min(len(path.absolute().parents) for path in paths)):
        folders = [path.absolute().parents[level].name for path in paths]
        if len(set(names)) < len(names) and len(set(folders)) > 1:
            names = [f"{x}/{name}" for x, name in zip(folders, names, strict=True)]
    return distinct_names(names)


def from_fif(name: str, end: str = ";") -> str:
    """Restore the characters outside Latin-1, which MNE writes as "&#1057;"."""

    def character(code: re.Match[str]) -> str:
        number = int(code[1])
        is_escaped = 0xFF < number < 0xD800 or 0xDFFF < number <= 0x10FFFF
        return chr(number) if is_escaped else code[0]

    return re.sub(rf"&#([0-9]{{3,7}}){end}", character, name)


def same_name(typed: str, name: str) -> bool:
    """Compare as a reader would, however the keyboard composed the accents."""
    first, second = (unicodedata.normalize("NFC", from_fif(x)) for x in (typed, name))
    return first == second
