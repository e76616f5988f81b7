"""Find what each name in a formula stands for: a column, an object in scope or, for ``.``, many."""

import ast
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping
from keyword import iskeyword
from types import ModuleType
from typing import Any

import numpy as np

from ...aliases import Scope
from ...messages import DataWarning, listing, suggestion, warn
from ..data.frame import Table, holds_rows
from ..data.per_row import within_subset
from ..data.text import check_not_spoilt_numbers, may_be_codes, text_to_numbers
from ..formula.parsing import Formula
from ..formula.terms import Term, quote, variables_of, words_of
from ..r_hints.special_terms import check_special_terms, warn_of_bars
from ..r_hints.translation import Translator, on_caret
from . import checks
from .expression import BUILT_IN, GAPS_AS_VALUES, Expression
from .variable import Variable

_ON_UNREADABLE = (
    'Write an odd column name as Q("its name"), and interactions up to order 2 as (a + b)**2.'
)


class Reader:
    """Finds what each name in a formula stands for: a column of `table`, or an object in `scope`.

    `reserved` names the columns that ``.`` must not stand for, such as that of the weights.

    Attributes
    ----------
    expressions
        The `Expression` of each variable read so far, by its name in the formula.
    implied
        The column label of each variable that only ``.`` has brought in.
    left_out
        For each implied variable that is not used, the reason.
    """

    def __init__(self, table: Table, scope: Scope, reserved: Iterable[Hashable]) -> None:
        self.table = table
        self.scope = scope
        self.expressions: dict[str, Expression] = {}
        self.implied: dict[str, Hashable] = {}
        self.left_out: dict[str, str] = {}
        self._reserved = {table.find(name) for name in reserved}
        self._first_spelling: dict[Hashable, str] = {}
        self._translator = _translator_for(table, scope)

    def spelling(self, code: str) -> str:
        """Add a variable's `code` to `expressions`, and return the one name to use for it.

        A column that is written in several ways, as x and ``Q("x")``, has the first of them.
        """
        if code not in self.expressions:
            self.expressions[code] = _bind(code, self.table, self.scope)
        label = self.expressions[code].label
        return code if label is None else self._first_spelling.setdefault(label, code)

    def response(self, formula: Formula) -> str:
        """Return the response's name. Successes and failures become one variable of two columns."""
        check_special_terms(formula, self._translator)
        if len(formula.responses) == 1:
            return self.spelling(formula.responses[0])
        for part in formula.responses:  # So that an error is about the one at fault.
            _bind(part, self.table, self.scope)
        name = " + ".join(formula.responses)
        code = f"np.c_[{', '.join(formula.responses)}]"
        self.expressions[name] = _bind(name, self.table, self.scope, code)
        return name

    def terms(self, formula: Formula) -> list[Term]:
        """Return the terms of a formula, with ``.`` expanded to the columns that it stands for."""
        for code in formula.names:
            self.implied.pop(self.spelling(code), None)
        dot = []
        if formula.has_dot:
            response = self.expressions[self.response(formula)]
            taken = self._reserved | set(response.columns.values())
            for label in self.table.labels:
                if label not in self._first_spelling and label not in taken:
                    name = quote(label)
                    self._first_spelling[label] = name
                    self.expressions[name] = Expression.of_column(name, label)
                    self.implied[name] = label
            dot = [(self._first_spelling[k],) for k in self.table.labels if k not in taken]
        terms = formula.terms(dot, self.spelling)
        warn_of_bars(formula, self._translator)
        for code, power in formula.idle_powers:
            warn(
                f"In a formula, {code}**{power} is just {code}: '**' makes interactions. "
                f"For the power write I({code}**{power})."
            )
        return terms

    def screen(self, models: list[list[Term]]) -> None:
        """Record in `left_out` the columns that ``.`` should not have brought into these `models`.

        Those are empty or constant columns, dates, identifiers and the like. Each model is a list
        of terms, and is not changed: `without_left_out` does that.
        """
        present = set(variables_of(*models))
        for name, label in self.implied.items():
            if name in present:
                column = text_to_numbers(self.table.column(label))
                reason = checks.reason_to_leave_out(label, column)
                if reason == "an identifier" and not checks.named_like_identifier(label):
                    check_not_spoilt_numbers(name, column)
                if reason:
                    self.left_out[name] = reason
                elif checks.may_number_rows(column):
                    warn(
                        f"{name} may only number the rows, which often gives the outcome away. "
                        f"Write '- {name}' to leave it out, or '+ {name}' to silence this.",
                        DataWarning,
                    )

    def without_left_out(self, models: list[list[Term]]) -> list[list[Term]]:
        """Return each model's terms, without those that use a variable in `left_out`."""
        return [[t for t in terms if self.left_out.keys().isdisjoint(t)] for terms in models]

    def leave_out_constants(self, variables: Mapping[str, Variable]) -> None:
        """Record in `left_out` the columns from ``.`` that are constant in the rows used.

        `variables` has their values on those rows, by name.
        """
        for name in self.implied:
            if name in variables and checks.is_constant(variables[name]):
                self.left_out[name] = "constant in the rows used"

    def omissions(self) -> list[str]:
        """Warn of the columns left out of ``.``, and return a list of one note on them, or []."""
        if not self.left_out:
            return []
        reasons = listing((f"{name} ({reason})" for name, reason in self.left_out.items()), 30)
        note = f"Columns left out of '.': {reasons}."
        remedy = "Name a column in the formula to use it, or subtract it to silence this."
        if "dates or times" in self.left_out.values():
            remedy += " A date must first become a number, such as the days since the first date."
        warn(f"{note} {remedy}", DataWarning)
        return [note]

    def conversions(self, variables: Collection[Variable]) -> list[str]:
        """Return a list of one note on the text columns that `variables` read as numbers, or [].

        Warn if such text may be the codes of a factor, or if a variable uses ``^`` for a power.
        """
        labels: dict[Hashable, bool] = {}
        for expression in (variable.expression for variable in variables):
            if caret := on_caret(expression.name):
                warn(caret)
            for key, label in expression.columns.items():
                if key in expression.numeric and self.table.column(label).dtype == object:
                    labels[label] = labels.get(label, False) or expression.overruled
        overruled = [label for label in labels if labels[label]]
        for label in (k for k in overruled if may_be_codes(self.table.column(k))):
            warn(
                f"{quote(label)} is text that is read as numbers, but its values may be codes. "
                f"Write C({quote(label)}) for a factor, as statsmodels would make it, or convert "
                "it with pd.to_numeric.",
                DataWarning,
            )
        return [f"Text read as numbers (C() makes a factor): {listing(labels)}."] if labels else []


def _translator_for(table: Table, scope: Scope) -> Translator:
    """A translator from R that leaves the user's own functions alone."""
    return Translator(table, lambda name: name in BUILT_IN or callable(scope.get(name)))


def _bind(name: str, table: Table, scope: Scope, code: str | None = None) -> Expression:
    """The expression for the variable `name`, whose code is its name unless `code` is given."""
    if name.isidentifier() and table.find(name) is not None:
        return Expression.of_column(name, table.find(name))
    try:
        tree = ast.parse(code or name, mode="eval")
    except SyntaxError:
        reserved = [k for k in words_of(name) if iskeyword(k) and table.find(k) is not None]
        if table.find(name) is not None:
            remedy = f"Write {quote(name)}."
        elif reserved:
            remedy = f"Python reserves the name {reserved[0]}. Write {quote(reserved[0])}."
        else:
            remedy = _translator_for(table, scope).advice(name) or _ON_UNREADABLE
        raise ValueError(f"Cannot read {name!r} in the formula. {remedy}") from None
    for word in words_of(name):
        if unicodedata.normalize("NFKC", word) != word and table.find(word) is not None:
            raise ValueError(f"In {name}, Python changes some letters. Write {quote(word)}.")
    expression = Expression(name, "")
    if GAPS_AS_VALUES in scope:
        expression.scope[GAPS_AS_VALUES] = True
    bound = _Binder(expression, tree, table, scope).visit(tree)
    expression.code = ast.unparse(bound)
    return expression


class _Binder(ast.NodeTransformer):
    """Fill an `Expression` in while replacing columns and transforms by placeholders."""

    def __init__(self, expression: Expression, tree: ast.AST, table: Table, scope: Scope) -> None:
        self.expression = expression
        self.table = table
        self.scope = scope
        self.local = {
            node.arg if isinstance(node, ast.arg) else node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.arg)
            or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
        }

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return node if node.id in self.local else self._data(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and isinstance(self._peek(node.value.id), ModuleType):
            self._outside(node.value.id)
            return node
        dotted = ast.unparse(node)
        first = dotted.split(".")[0]
        unknown = self.table.find(first) is None and self._peek(first) is None
        if unknown and self.table.find(dotted) is not None:
            raise ValueError(f"A column name with a dot needs quoting. Write {quote(dotted)}.")
        if unknown and first in ("i", "c") and self.table.find(node.attr) is not None:
            ours = f"C({node.attr})" if first == "i" else node.attr
            raise ValueError(f"{dotted} is Stata's notation. Write {ours}.")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name) or node.func.id in self.local:
            return self.generic_visit(node)
        name = node.func.id
        if name == "Q" and len(node.args) == 1:
            label = node.args[0]
            if isinstance(label, ast.Name):
                return self._data(self._peek(label.id))
            return self._data(ast.literal_eval(label))
        # A caller's variable that happens to be called C or scale must not hide patsy's.
        function = self._peek(name)
        if not callable(function):
            function = BUILT_IN.get(name)
        if function is None:
            term = self.expression.name
            remedy = _translator_for(self.table, self.scope).advice(term)
            remedy = remedy or "Define or import it before the call."
            raise ValueError(
                f"The formula calls {name}(), which is not defined, in {term}. {remedy}"
            )
        if hasattr(function, "__patsy_stateful_transform__"):
            name = f"_transform{len(self.expression.transforms)}"
            self.expression.transforms[name] = function.__patsy_stateful_transform__()
        elif function is not BUILT_IN.get(name):
            self.expression.scope[name] = function
        node.func = ast.Name(name)
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _peek(self, name: str) -> Any:
        return self.scope[name] if name in self.scope else BUILT_IN.get(name)

    def _data(self, name: Any) -> ast.Name:
        """Return the placeholder for the column `name`, or else bind it as an outside object."""
        label = self.table.find(name)
        if label is None:
            self._outside(name)
            return ast.Name(name)
        columns = self.expression.columns
        key = next((k for k in columns if columns[k] == label), f"_column{len(columns)}")
        columns[key] = label
        return ast.Name(key)

    def _outside(self, name: Any) -> None:
        """Put the object `name`, which is no column, into the expression's scope.

        Refuse a name that is neither in the data, nor in the caller's scope, nor built in.
        """
        source = self.table.matrices if name in self.table.matrices else self.scope
        alone = name == self.expression.name
        if name in source and not (alone and np.ndim(source[name]) == 0):
            value = source[name]
            value = within_subset(getattr(value, "name", None), value, self.table)
            self.expression.scope[name] = value
            if holds_rows(value, len(self.table)):
                self.expression.per_row.append(name)
        elif alone or name not in BUILT_IN:
            hint = suggestion(name, self.table.labels)
            if len(self.table.labels) == 1:
                hint = f"The only column is {self.table.labels[0]!r}; check sep= of pd.read_csv."
            raise ValueError(
                f"The formula names {name!r}, which is neither a column of the data nor a "
                f"variable in the calling scope. {hint}"
            )
