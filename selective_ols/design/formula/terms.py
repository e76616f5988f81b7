"""Terms, and how to write them and their columns in a formula."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Hashable, Iterable

Term = tuple[str, ...]
"""The names of a term's variables. The intercept is the empty term."""
QUOTED_TEXT = re.compile(r"""("[^"]*"|'[^']*')""")


def term_name(term: Term) -> str:
    """The name that patsy gives a term."""
    return ":".join(term) or "Intercept"


def variables_of(*models: Iterable[Term]) -> list[str]:
    """The variables in these models' terms, once each, in order."""
    return list(dict.fromkeys(name for terms in models for term in terms for name in term))


def quote(label: Hashable) -> str:
    """Return formula text for the column `label`: its bare name if possible, else ``Q(...)``."""
    if isinstance(label, str):
        plain = label.isidentifier() and unicodedata.normalize("NFKC", label) == label
        # Before Python 3.12, patsy cannot read the vowel marks of Hindi, Thai and other scripts.
        plain = plain and re.fullmatch(r"\w+", label) is not None
        if plain and not keyword.iskeyword(label) and label not in ("Intercept", "__debug__"):
            return str(label)
    elif isinstance(label, tuple | int | float | bytes):
        try:
            if ast.literal_eval(repr(label)) == label:
                return f"Q({label!r})"
        except (ValueError, SyntaxError):
            pass
    text = repr(str(label))
    return f"Q({text})" if '"' in text else f'Q("{text[1:-1]}")'


def without_text(code: str) -> str:
    """The code with its quoted text blanked out, at the same length."""
    return QUOTED_TEXT.sub(lambda match: "_" * len(match[0]), code)


def words_of(code: str) -> list[str]:
    """The names and numbers outside quotation marks, with any vowel marks that they have."""
    return re.findall(r"(?:\w|[^\s\0-\x7f])+", without_text(code))


def write_formula(response: str, terms: Iterable[Term]) -> str:
    """Formula text for these terms, among which the intercept may be."""
    terms = list(terms)
    names = [term_name(term) for term in terms if term]
    if () not in terms:
        names.insert(0, "0")
    # patsy recurses once for each "+" in a row; brackets keep a long sum shallow.
    if len(names) > 200:
        rest = [f"({' + '.join(names[i : i + 100])})" for i in range(1, len(names), 100)]
        names = [names[0], *rest]
    return f"{response} ~ {' + '.join(names) or '1'}"
