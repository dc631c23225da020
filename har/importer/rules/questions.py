"""Everything that an import could not settle, as one refusal and as a mapping to fill in."""

import json
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import PurePosixPath

import yaml

from har.errors import InputError, first_few
from har.importer.rules.mapping import BLANKS, MappingFile
from har.importer.rules.notes import FOR_THE_STUDY, UnsettledError, patterns_for

SHOWN_QUESTIONS, SHOWN_FILES = 8, 10
HOW_TO_FILL = (
    "Replace each blank in angle brackets, and the brackets, with your answer. Delete a setting "
    "that does not apply."
)

Skipped = Mapping[str, Sequence[str]]  # files by the reason


def limit_to_their_files(
    faults: Sequence[InputError], looks: Mapping[PurePosixPath, object]
) -> None:
    """Have each question's advice cover all the files of one look that raise it, and no others."""
    alike: dict[tuple[Sequence[str], object], list[UnsettledError]] = defaultdict(list)
    for fault in faults:
        if isinstance(fault, UnsettledError) and fault.files:
            key = id(fault) if fault.is_apart else looks.get(min(fault.files))
            if re.match(r"columns: \{.*: ROLE\}", fault.settings[0]):
                key = None  # a name means the same, whatever other columns a file has
            alike[fault.settings, key].append(fault)
    for (settings, _), questions in alike.items():
        if not all(setting.startswith(FOR_THE_STUDY) for setting in settings):
            patterns = patterns_for({name for q in questions for name in q.files}, looks)
            for question in questions:
                question.patterns = patterns


class Refusal(InputError):  # noqa: N818
    """An error that lists all of an import's faults, and the files that it passed over.

    `data` is the path that `har.audit` would take, or empty if there is none.
    """

    def __init__(
        self, faults: Sequence[InputError], skipped: Skipped, given: MappingFile, data: str
    ) -> None:
        different: dict[object, InputError] = {}
        for fault in faults:
            key = (
                (fault.settings, *fault.patterns[:1])
                if isinstance(fault, UnsettledError)
                else str(fault)
            )
            different.setdefault(key, fault)
        self.faults = list(different.values())
        self.questions = [fault for fault in self.faults if isinstance(fault, UnsettledError)]
        skipped = {reason: files for reason, files in skipped.items() if files}
        self._skipped, self._given = skipped, given
        lines = list(map(str, self.faults[:SHOWN_QUESTIONS]))
        if len(self.faults) > 1:
            lines = [f"{number}. {line}" for number, line in enumerate(lines, 1)]
            lines.insert(0, f"{len(self.faults):,} things must be settled first.")
        if (n_more := len(self.faults) - SHOWN_QUESTIONS) > 0:
            lines.append(f"And {n_more:,} more.")
        lines += (
            f"Skipped files {reason}: {first_few(files, SHOWN_FILES)}"
            for reason, files in skipped.items()
        )
        self.listing = "\n".join(lines)
        if data and (len(self.questions) > 1 or any(q.is_abridged for q in self.questions)):
            lines.append(
                f"`python -m har.audit {data} --write-mapping FILE` writes a mapping with a blank "
                "for each answer."
            )
        super().__init__("\n".join(lines))

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)  # a worker passes on only the message

    def draft(self) -> str:
        """The given mapping, with a blank for each answer. It is refused until they are filled."""
        parts = [_comment(HOW_TO_FILL) + self._given.as_yaml()]
        for fault in self.faults:
            if not isinstance(fault, UnsettledError):
                parts.append(_comment(str(fault)))
                continue
            first, *others = _with_blanks(fault.options)
            instead = (_comment(f"Or instead:\n{other}", is_wrapped=False) for other in others)
            parts.append(f"{_comment(f'{fault.cause} {fault.after}')}{first}\n{''.join(instead)}")
        for reason, files in self._skipped.items():
            listed = "".join(f"\n  {file}" for file in files)
            parts.append(_comment(f"Skipped files {reason}:{listed}", is_wrapped=False))
        return "\n".join(parts)


def _comment(text: str, *, is_wrapped: bool = True) -> str:
    lines = ["".join(c if c.isprintable() else " " for c in line) for line in text.splitlines()]
    if is_wrapped:
        whole = {"break_long_words": False, "break_on_hyphens": False}
        lines = [part for line in lines for part in textwrap.wrap(line, 98, **whole)]  # type: ignore[arg-type]
    return "".join(f"# {line}\n" for line in lines)


def _with_blanks(options: Sequence[str]) -> Iterator[str]:
    """Each option with its open values in angle brackets. Those with the same keys become one."""
    by_keys: dict[str, list[str]] = defaultdict(list)
    for option in options:
        by_keys[_replaced(option, dict.fromkeys(_values(option), ""))].append(option)
    for alike in by_keys.values():
        choices = {
            tokens[0]: " or ".join(dict.fromkeys(token.value for token in tokens))
            for tokens in zip(*map(_values, alike), strict=True)
        }
        blanks = {t: text for t, text in choices.items() if text in BLANKS or text != t.value}
        # A suggestion is a blank too, so that it is never taken unread.
        last = "ignore" if "ignore" in choices.values() else [*choices.values()][-1]
        blanks = blanks or {token: text for token, text in choices.items() if text == last}
        marked = {token: _marked(text, token) for token, text in blanks.items()}
        yield _replaced(alike[0], marked)


def _marked(text: str, token: yaml.ScalarToken) -> str:
    is_plain = (
        token.plain and text not in ("MARK", "PATTERN") and re.fullmatch(r"[\w ./^+-]*", text)
    )
    return f"<{text}>" if is_plain else json.dumps(f"<{text}>", ensure_ascii=False)


def _values(option: str) -> list[yaml.ScalarToken]:
    """The parts of a setting that a user may have to write: its values, and a column's name."""
    return [
        token
        for before, token in pairwise(yaml.scan(option))
        if isinstance(token, yaml.ScalarToken)
        and (not isinstance(before, yaml.KeyToken) or token.value == "ITS_NAME")
    ]


def _replaced(option: str, texts: Mapping[yaml.ScalarToken, str]) -> str:
    for token, text in reversed(list(texts.items())):
        option = option[: token.start_mark.index] + text + option[token.end_mark.index :]
    return option
