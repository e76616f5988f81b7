"""A plain search that refits every candidate. It shares no code with the package."""

from copy import copy
from functools import cache, partial
from itertools import combinations
from math import comb, exp, log

import numpy as np
import patsy
from programs import Program
from scipy import special, stats


@cache
def critical_f(alpha, df, df_resid):
    return stats.f.isf(alpha, df, df_resid)


@cache
def critical_chi2(alpha, df):
    return stats.chi2.isf(alpha, df)


class BruteForce:
    def __init__(self, formula, data, weights=None):
        terms = patsy.ModelDesc.from_formula(formula).rhs_termlist
        self.n = len(data)
        self.root = np.ones(self.n) if weights is None else np.sqrt(weights)
        self.factors = {term.name(): set(term.factors) for term in terms if term.factors}
        self.terms = list(self.factors)
        self.columns = {t: np.asarray(patsy.dmatrix(f"0 + {t}", data)) for t in self.terms}
        self.constant = np.ones((self.n, int(patsy.INTERCEPT in terms)))
        self.bases = {}

    def basis(self, model):
        model = frozenset(model)
        if model not in self.bases:
            x = np.hstack([self.constant, *(self.columns[t] for t in model)]) * self.root[:, None]
            u, s, _ = np.linalg.svd(x, full_matrices=False)
            self.bases[model] = u[:, s > 1e-9 * s.max(initial=0)]
        return self.bases[model]

    def rank(self, model):
        return self.basis(model).shape[1]

    def rss(self, model, y):
        basis, y = self.basis(model), y * self.root
        return float(((y - basis @ (basis.T @ y)) ** 2).sum())

    def margins(self, term):
        return {t for t in self.terms if self.factors[t] < self.factors[term]}

    def value(self, model, y, criterion="aic", penalty=None, scale=None, keep=(), **_):
        n, p, rss = self.n, self.rank(model), self.rss(model, y)
        k = penalty if penalty is not None else 2 if criterion.startswith("aic") else log(n)
        if criterion == "adjr2":
            return log(rss / (n - p))
        if criterion.endswith("reml"):
            return n * log(rss / (n - p)) + (n - p) + k * (p + 1)
        value = (rss / scale if scale else n * log(rss)) + k * p
        if criterion == "aicc":
            value += 2 * (p + 1) * (p + 2) / (n - p - 2) if n - p > 2 else np.inf
        if criterion == "ebic":
            value += 2 * log(comb(len(self.terms) - len(keep), len(model) - len(keep)))
        return value

    def test_score(self, model, other, y, alpha, criterion, scale):
        """The RSS of `other`, weighted so that it beats `model`'s when the test says so."""
        df = abs(self.rank(other) - self.rank(model))
        sign = 1 if self.rank(other) > self.rank(model) else -1
        df_resid = self.n - max(self.rank(other), self.rank(model))
        if alpha == 0:
            return (self.rss(other, y) - self.rss(model, y)) / df
        if scale:
            return self.rss(other, y) + sign * scale * critical_chi2(alpha, df)
        if criterion == "lrt":
            return self.rss(other, y) * exp(sign * critical_chi2(alpha, df) / self.n)
        return self.rss(other, y) * (1 + critical_f(alpha, df, df_resid) * df / df_resid) ** sign

    def move(self, model, y, direction, keep, options):
        criterion = options.get("criterion", "aic")
        entries = [
            t
            for t in self.terms
            if direction != "backward"
            and t not in model
            and self.margins(t) <= model
            and self.rank(model) < self.rank(model | {t}) <= self.n - 2
        ]
        removals = [
            t
            for t in self.terms
            if direction != "forward"
            and t in model - keep
            and not any(t in self.margins(other) for other in model)
        ]
        idle = [t for t in removals if self.rank(model - {t}) == self.rank(model)]
        if idle:
            return idle[-1]
        if criterion not in ("f", "t", "lrt"):
            moves = [None, *(t for t in self.terms if t in entries + removals)]
            values = [self.value((model ^ {t}) - {None}, y, keep=keep, **options) for t in moves]
            return first_lowest(moves, values)
        levels = options.get("alpha_remove", 0.1), options.get("alpha_enter", 0.05)
        for moves, alpha in zip((removals, entries), levels, strict=True):
            scale = options.get("scale")
            scores = [
                self.test_score(model, model ^ {t}, y, alpha, criterion, scale) for t in moves
            ]
            term = first_lowest([None, *moves], [self.rss(model, y) if alpha else 1e300, *scores])
            if term:
                return term
        return None

    def pvalue(self, y, test, smaller, larger):
        """The F test, whatever its name, unless it is "lrt". None if the ranks are the same."""
        df, df_resid = self.rank(larger) - self.rank(smaller), self.n - self.rank(larger)
        ratio = self.rss(smaller, y) / self.rss(larger, y)
        if not df:
            return None
        if test == "lrt":
            return special.chdtrc(df, max(self.n * log(ratio), 0))
        return special.fdtrc(df, df_resid, max(ratio - 1, 0) * df_resid / df)

    def compare(self, models, y, options):
        criterion = options.get("criterion", "aic")
        if criterion not in ("f", "lrt"):
            return first_lowest(models, [self.value(m, y, **options) for m in models])
        small, large = sorted(models, key=self.rank)
        score = self.test_score(small, large, y, options.get("alpha_enter", 0.05), criterion, None)
        return large if score < self.rss(small, y) else small

    def passes(self, term, y, keep, options):
        base = keep | self.margins(term)
        alpha, criterion = options.get("alpha_enter", 0.05), options["criterion"]
        if self.rank(base | {term}) == self.rank(base):
            return False
        score = self.test_score(base, base | {term}, y, alpha, criterion, options.get("scale"))
        return score < self.rss(base, y)

    def search(self, y, stages):
        """The moves, with their stages, and the final terms."""
        path, model, keep = [], None, frozenset()
        for number, stage in enumerate(stages, 1):
            options = dict(stage)
            direction = options.pop("direction", "forward")
            keep |= frozenset(options.pop("keep", ()))
            if model is None:
                large = direction in ("backward", "exhaustive")
                large |= " backward" in options.get("procedure", "")
                model = frozenset(options.pop("start", self.terms if large else ()))
            model |= keep
            if options.pop("scope", "all") == "selected":
                smaller = copy(self)  # A new search, of a formula that has only these terms.
                smaller.terms = [t for t in self.terms if t in model]
                moves, found = smaller.search(y, [{**stage, "scope": "all", "keep": keep}])
                path += [(number, *m[1:]) if m[0] == 1 else m for m in moves]
                model = found
                continue
            if "models" in options:
                model = self.compare([frozenset(m) for m in options.pop("models")], y, options)
                path.append((number, model))
            elif direction == "screen":
                passed = {
                    t for t in self.terms if t not in keep and self.passes(t, y, keep, options)
                }
                path.append((number, passed))
                model = model.union(passed, *map(self.margins, passed))
            elif "procedure" in options or options.get("criterion") in ("wald", "score"):
                program = Program(self.terms, partial(self.pvalue, y), self.margins, keep)
                model = program.run(model, True, direction=direction, **options)
                path += [(number, action, term) for action, term, _ in program.steps]
                path += [("refused", term) for term in program.refused]
            elif direction == "exhaustive":
                free = [t for t in self.terms if t in model - keep]
                subsets = [
                    keep | set(c) for k in range(len(free) + 1) for c in combinations(free, k)
                ]
                subsets = [m for m in subsets if all(self.margins(t) <= m for t in m)]
                model = self.compare(subsets, y, {**options, "keep": keep})
                path.append((number, model))
            else:
                for _ in range(options.get("max_steps", 1000)):
                    term = self.move(model, y, direction, keep, options)
                    if term is None:
                        break
                    path.append((number, "-" if term in model else "+", term))
                    model ^= {term}
        return path, model


def first_lowest(items, values):
    lowest = min(values)
    return next(i for i, v in zip(items, values, strict=True) if v <= lowest + 1e-11 * abs(lowest))


def probes(region, centre, sd, rng, floor=-np.inf):
    """Points on both sides of each edge, inside each piece and gap, and at random."""
    edges = np.sort(region.ravel())
    edges = edges[np.abs(edges - centre) < 1e3 * sd]
    nudge = 1e-5 * (sd + np.abs(edges - centre))
    points = np.concatenate(
        [
            edges - nudge,
            edges + nudge,
            (edges[1:] + edges[:-1]) / 2,
            centre + sd * rng.normal(size=6) * [1, 1, 3, 3, 10, 50],
        ]
    )
    clear = np.abs(points[:, None] - edges).min(axis=1, initial=np.inf) > 1e-7 * sd
    return points[clear & (points > floor)]


def inside(region, point):
    return bool(((region[:, 0] <= point) & (point <= region[:, 1])).any())
