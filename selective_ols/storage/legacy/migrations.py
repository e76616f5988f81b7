"""From each version of the saved formats to the next."""

from collections.abc import Callable

from ...aliases import State


def _from_format_1(state: State) -> State:
    """Return a saved result or estimator of format 1 in format 2.

    Format 1 had linear models with equal variances, and no correction for their df.
    """
    new = {**state, "used": None, "rows_given": 0, "information_nobs": None}
    new.update(coded_beside=[], sources=[], extras={}, together={}, implied={})
    new["stages"] = [{**stage, "max_terms": None} for stage in state["stages"]]
    if "selected" in state:  # A result, and not just its estimator.
        new["options"] = {"use_t": state["use_t"], "format_1": True}
        new["plain_fit"] = {**state["plain_fit"], "robust": None}
        new.update(covariance=None, sandwich=None, baseline=0.0, variance_note=None, labelled=True)
    return new


def _from_format_2(state: State) -> State:
    """Return a saved result or estimator of format 2 in format 3.

    Format 2 did not record the columns that arguments named, or whether there is a constant.
    """
    new = {**state, "arguments": dict.fromkeys(state["extras"], ()), "has_constant": True}
    if state.get("information_nobs") is not None and "kind" not in state:
        # Constraints did not save their likelihood. They never evaluate it, so any will do.
        new["kind"] = {"name": "phreg", "ties": "breslow"}
    if "kind" in state:
        new["has_constant"] = state["kind"]["name"] != "phreg"
    return new


def _from_format_3(state: State) -> State:
    """Upgrade a saved dict from format 3, which searched every likelihood by Wald approximation."""
    new = {**state, "refit": None, "full_model": None}
    if "full_fit" in state:
        new.update(state["full_fit"], deviances=None, infinite=None, inflation=1.0, remarks=[])
        new["least_deviance"] = state["baseline"]  # It is right up to a constant.
    return new


def _from_format_4(state: State) -> State:
    """Upgrade a saved dict from format 4, whose searches never started from estimates or a fit."""
    return {**state, "fit_defaults": None}


def _with_deviances(state: State, **parts: object) -> State:
    """Return `state` with `parts` added to its saved deviances, and to the full model's."""
    new = dict(state)
    if state.get("deviances") is not None:
        new["deviances"] = {**state["deviances"], **parts}
    if isinstance(state.get("full_model"), dict):
        new["full_model"] = _with_deviances(state["full_model"], **parts)
    return new


def _from_format_5(state: State) -> State:
    """Upgrade a saved dict from format 5, which had no screening."""
    return _with_deviances(state, screened=None)


def _from_format_6(state: State) -> State:
    """Upgrade a saved dict from format 6, with one df for all tests and no check by a refit."""
    return {**state, "refit_gaps": None}


def _from_format_7(state: State) -> State:
    """Upgrade a saved dict from format 7, which had no procedures, and only tests of deviance."""
    new = _with_deviances(state, statistics={})
    if "stages" in state:  # A search, and not just its design.
        new["stages"] = [{**stage, "procedure": None} for stage in state["stages"]]
    return new


def _from_format_8(state: State) -> State:
    """Upgrade a saved dict from format 8, which had one dispersion for all tests."""
    return _with_deviances(state, dispersions=None)


def _from_format_9(state: State) -> State:
    """Return a saved result or estimator of format 9 in format 10.

    Format 9 had no ``scope`` for a stage, no codes for warnings, and no ordinary fit of the full
    model. It did not know which terms learn from other rows, or tell risk ratios from rate ratios.
    """
    new = {**state, "ratio": None, "naive_full_model": None}
    if "stages" in state:
        new["stages"] = [{**stage, "scope": "all"} for stage in state["stages"]]
    if "variables" in state:
        new["response"] = {**state["response"], "learnt_from": None}
        new["variables"] = [{**variable, "learnt_from": None} for variable in state["variables"]]
    if "cautions" in state:
        new["cautions"] = [
            ("overdispersion" if text.endswith("corrects less reliably.") else "saved", text)
            for text in state["cautions"]
        ]
    return new


def _from_format_10(state: State) -> State:
    """Return a saved result or estimator of format 10 in format 11.

    Format 10 had no effective sample size. For a search on the columns of a user's fit, it kept no
    variables and no new fit, so a sentence that says so takes their place.
    """
    reason = "The release that saved this result did not keep what that needs."
    return {**state, "fit_design": reason, "refitted": reason, "effective_rows": float("inf")}


def _from_format_11(state: State) -> State:
    """Return a state of format 11 in format 12, with empty lists for what it lacked.

    That is the cautions on the full model, and the kept terms that vary within clusters.
    """
    new = {**state, "within_clusters": []}
    if isinstance(state.get("full_model"), dict):
        new["full_model"] = {**state["full_model"], "cautions": []}
    return new


def _with_plans(state: State, upgrade: Callable[[State], State]) -> State:
    """Return a copy of `state` with `upgrade` applied to each saved search in it.

    Those are under "plan", at the top and within "tests", and either can be absent.
    """
    new = dict(state)
    if state.get("plan") is not None:
        new["plan"] = upgrade(state["plan"])
    if state.get("tests") is not None:
        new["tests"] = {**state["tests"], "plan": upgrade(state["tests"]["plan"])}
    return new


def _with_shifts(plan: State, **parts: object) -> State:
    """Return the saved search `plan` with `parts` added to its "shifts", unless those are None."""
    return plan if plan["shifts"] is None else {**plan, "shifts": {**plan["shifts"], **parts}}


def _from_object_1(state: State) -> State:
    """Return a saved contrast or other returned object of version 1 in version 2.

    Its searches had no "shifts", the constants that make them follow true deviances. AICc counted
    one variance, which is the default.
    """
    return _with_plans(state, lambda plan: {**plan, "shifts": None})


def _from_object_2(state: State) -> State:
    """Upgrade an object's saved dict from version 2, which had no screening."""
    new = _with_plans(state, lambda plan: _with_shifts(plan, screened=[]))
    if "rounds" in state:
        new["rounds"] = [{**r, "record": {**r["record"], "term": None}} for r in state["rounds"]]
    if "masks" in state:  # One constraint.
        new.update(centre=0.0, axes=None)
    return new


def _from_object_4(state: State) -> State:
    """Return a saved contrast or other returned object of version 4 in version 5.

    Version 4 ranked nothing by p-value. Its entries and removals never took turns, and it had no
    rule for a search that comes back to an earlier model.
    """

    def upgrade(plan: State) -> State:
        rules = [{**rule, "first_turn": None, "circle": None} for rule in plan["rules"]]
        return {**_with_shifts(plan, statistics={}), "rules": rules}

    new = _with_plans(state, upgrade)
    if "rounds" in state:
        new["rounds"] = [{**round_, "ranking": None} for round_ in state["rounds"]]
    if "masks" in state:
        new["ranking"] = None
    return new


def _from_object_5(state: State) -> State:
    """Return an object's saved dict of version 5 in version 6, with None for each fit's dispersion.

    Version 5 had one dispersion for all tests, which None stands for.
    """
    return _with_plans(state, lambda plan: _with_shifts(plan, dispersions=None))


def _from_object_6(state: State) -> State:
    """Return a saved contrast or other returned object of version 6 in version 7.

    Version 6 had no stage that starts again among the terms selected so far.
    """

    def upgrade(plan: State) -> State:
        return {**plan, "rules": [{**rule, "restart": None} for rule in plan["rules"]]}

    return _with_plans(state, upgrade)


def _from_object_8(state: State) -> State:
    """Upgrade an object's saved dict from version 8, whose validations lacked their search."""
    return {**state, "search": None} if "inclusion" in state else state


OF_RESULTS: dict[int, Callable[[State], State]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
    4: _from_format_4,
    5: _from_format_5,
    6: _from_format_6,
    7: _from_format_7,
    8: _from_format_8,
    9: _from_format_9,
    10: _from_format_10,
    11: _from_format_11,
}
OF_OBJECTS: dict[int, Callable[[State], State]] = {
    1: _from_object_1,
    2: _from_object_2,
    3: dict,  # It had one df for all lines, which is still understood.
    4: _from_object_4,
    5: _from_object_5,
    6: _from_object_6,
    7: dict,  # It had no validations, and is otherwise the same.
    8: _from_object_8,
}
