"""The searches of SAS, SPSS and Stata, as settings of the general rules.

docs/migrating.md says where each setting comes from. All of them rank terms by p-value.
"""

from dataclasses import dataclass, replace

from ..messages import listing
from ..selection.rules import ENTRIES, REMOVALS


@dataclass(frozen=True)
class Procedure:
    """The search of one procedure of SAS, SPSS or Stata.

    Attributes
    ----------
    name
        The first word is the program, and the second says where the search starts.
    entry, removal
        The names of the tests by which terms enter and leave.
    alpha_enter, alpha_remove
        The program's default levels, if it has any.
    first_turn
        If entries and removals take turns, the menu that begins.
    circle
        Which model ends the search if a move leads back to an earlier one: "smaller" or "larger".
    """

    name: str
    direction: str
    entry: str
    removal: str
    alpha_enter: float | None = None
    alpha_remove: float | None = None
    first_turn: int | None = None
    circle: str | None = None

    @property
    def program(self) -> str:
        word = self.name.split()[0]
        return word.title() if word == "stata" else word.upper()

    @property
    def starts_full(self) -> bool:
        return self.name.split()[1] == "backward"


_LINEAR = (
    Procedure("sas forward", "forward", "f", "f", 0.50),
    Procedure("sas backward", "backward", "f", "f", None, 0.10),
    Procedure("sas stepwise", "both", "f", "f", 0.15, 0.15, circle="smaller"),
    Procedure("spss forward", "forward", "f", "f", 0.05),
    Procedure("spss backward", "backward", "f", "f", None, 0.10),
    Procedure("spss stepwise", "both", "f", "f", 0.05, 0.10, circle="smaller"),
)
_SAS = (
    Procedure("sas forward", "forward", "score", "score", 0.05),
    Procedure("sas backward", "backward", "expected wald", "expected wald", None, 0.05),
    Procedure("sas stepwise", "both", "score", "expected wald", 0.05, 0.05, circle="smaller"),
)
_SPSS_TESTS = {"": "conditional", " conditional": "conditional", " lr": "lrt", " wald": "wald"}
_SPSS = tuple(
    Procedure(f"spss {way}{word}", "both", "score", test, 0.05, 0.10, circle="larger")
    for way in ("forward", "backward")
    for word, test in _SPSS_TESTS.items()
)
_STATA_WALD = tuple(
    Procedure(f"stata {words}", direction, "observed wald", "observed wald", None, None, *ends)
    for words, direction, *ends in (
        ("forward", "forward", None, None),
        ("backward", "backward", None, None),
        ("forward stepwise", "both", ENTRIES, "smaller"),
        ("backward stepwise", "both", REMOVALS, "smaller"),
    )
)
_STATA = (
    *_STATA_WALD,
    *(replace(row, name=f"{row.name} lr", entry="lrt", removal="lrt") for row in _STATA_WALD),
)

_BY_MODEL = {
    "linear": _LINEAR + _STATA,
    "logistic": _SAS + _SPSS + _STATA,
    "Cox": _SAS + _SPSS + _STATA,
    "binomial": _SAS + _STATA,
    "ordinal": _SAS + _STATA,
    "multinomial": _SAS,
    "generalised linear": _STATA,
}


def find_procedure(name: object, model: str | None) -> Procedure:
    """Return the SAS, SPSS or Stata procedure `name`, such as "sas stepwise", ignoring case.

    `model` is the kind of model, such as "linear" or "Cox". Raise ValueError if it has no such
    procedure.
    """
    if model not in _BY_MODEL:
        raise ValueError(
            f"procedure={name!r} is not available for this model. There are procedures for "
            f"{listing(_BY_MODEL)} models that are fitted anew at each step, and so not with "
            "refit=False, or for a fit that step approximates, such as a robust ordinal one. "
            "Describe the search with direction and criterion instead."
        )
    known = {row.name: row for row in _BY_MODEL[model]}
    key = " ".join(name.lower().split()) if isinstance(name, str) else None
    if key not in known:
        raise ValueError(
            f"There is no procedure={name!r} for {model} models. Use one of {names_for(model)}."
        )
    return known[key]


def names_for(model: str) -> str:
    """Return the names of the procedures for this kind of `model`, as text for a message."""
    return ", ".join(repr(row.name) for row in _BY_MODEL[model])
