"""Jointly normal marks in several columns.

A covariance is the guard's diagonal matrix plus LLᵀ, for any lower triangular L. So it reaches the
guard smoothly in every direction, as a `Range` does in one.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from skpoint._common.types import Bools, Floats, Ints, Params, Totals
from skpoint._fitting.protocols import Estimate
from skpoint._models.marks.mark import Mark, round_to_spread
from skpoint._models.marks.ranges import LEAST_GUARD, NEAR_GUARD
from skpoint._models.marks.survey import Moments
from skpoint._tables.rows import Rows


class MultivariateNormalMark(Mark):
    """Its totals are the weighted sums of (1, r)(1, r)ᵀ, with r the residual from a state's mean.

    A missing entry of r enters by its expectation given the others, which keeps the score exact.
    """

    moments: Moments

    def name_parameters(self) -> None:
        self.keys = {name: f"{self.name}.{name}" for name in ("mean", "covariance")}

    def shape(self, name: Any) -> tuple[int, ...]:
        return (len(self.columns),) * (1 if name == "mean" else 2)

    def adopt(self, params: Params) -> None:
        stds = np.sqrt(np.diagonal(params[self.keys["covariance"]], axis1=1, axis2=2))
        self.learnt.update(spread=stds.mean(axis=0), floor=np.sqrt(LEAST_GUARD) * stds.min(axis=0))

    def check(self, params: Params) -> None:
        key = self.keys["covariance"]
        for state, matrix in enumerate(params.get(key, ())):
            scales = np.sqrt(abs(np.outer(matrix.diagonal(), matrix.diagonal())))
            if not (
                scales.all()
                and np.allclose(matrix / scales, matrix.T / scales)
                and np.linalg.eigvalsh(matrix / scales)[0] > 0
            ):
                raise ValueError(
                    f"The mark parameter {key!r} must be symmetric and positive definite, and in "
                    f"state {state} it is {matrix.tolist()}."
                )

    def read(self, rows: Rows, ignored: Bools | None) -> Floats:
        return self.read_numbers(rows, ignored)

    def survey(self, rows: Rows, ignored: Bools | None) -> Moments:
        return Moments.of(self.read(rows, ignored))

    def learn(self, surveys: Sequence[Any], reg_variance: float) -> None:
        self.moments = Moments.merge(surveys)
        self.check_surveyed(self.moments.count, self.moments.spread)
        self.learnt["spread"] = self.moments.spread
        self.learnt["floor"] = np.sqrt(reg_variance) * self.moments.spread

    def pooled(self) -> Params:
        variances = np.maximum(self.moments.spread, 1.1 * self.learnt["floor"]) ** 2
        return {
            self.keys["mean"]: self.moments.mean[None],
            self.keys["covariance"]: np.diag(variances)[None],
        }

    def features(self, values: Floats) -> Floats:
        return self.moments.standardize(values)

    def prepare(self, values: Floats) -> Any:
        """Group the rows by which columns they have."""
        seen = ~np.isnan(values)
        if seen.all():
            return values.shape[1], [(np.arange(len(values)), slice(None), values)]
        order = np.lexsort(seen)
        changes = np.flatnonzero(np.diff(seen[:, order], axis=1).any(axis=0)) + 1
        groups = [(np.flatnonzero(seen[:, rows[0]]), rows) for rows in np.split(order, changes)]
        return values.shape[1], [(c, r, values[np.ix_(c, r)]) for c, r in groups if len(c)]

    def log_density(self, data: Any, params: Params) -> Floats:
        means, covariances = (params[key] for key in self.keys.values())
        result = np.zeros((len(means), data[0]))
        for columns, rows, values in data[1]:
            try:
                roots = np.linalg.cholesky(covariances[:, columns[:, None], columns])
            except np.linalg.LinAlgError:  # a solver's wild trial, from which it backs away
                return np.full_like(result, -np.inf)
            peaks = -np.log(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
            for state, whitener in enumerate(np.linalg.inv(roots)):
                white = whitener @ (values - means[state, columns, None])
                result[state, rows] = peaks[state] - 0.5 * np.einsum("cr,cr->r", white, white)
        return result

    def totals(self, data: Any, params: Params, smoothed: Floats) -> Floats:
        means, covariances = (params[key] for key in self.keys.values())
        totals = np.zeros((means.shape[1] + 1, means.shape[1] + 1, len(means)))
        for columns, rows, values in data[1]:
            for state, covariance in enumerate(covariances):
                weights, residuals = smoothed[state, rows], values - means[state, columns, None]
                weight, first = weights.sum(), residuals @ weights
                second = (residuals * weights) @ residuals.T
                if len(columns) < len(covariance):
                    known = covariance[columns]
                    regression = np.linalg.solve(known[:, columns], known).T
                    first = regression @ first
                    second = regression @ second @ regression.T
                    second += weight * (covariance - regression @ known)
                totals[0, 0, state] += weight
                totals[0, 1:, state] += first
                totals[1:, 1:, state] += second
        return totals

    def block(self, params: Params, fixed: Mapping[str, Bools]) -> "MultivariateNormalBlock":
        return MultivariateNormalBlock(self, fixed, len(params[self.keys["mean"]]))

    def draw(self, params: Params, states: Ints, rng: np.random.Generator) -> list[Any]:
        means, covariances = (params[key] for key in self.keys.values())
        drawn = rng.standard_normal((len(states), len(self.columns)))
        for state, root in enumerate(np.linalg.cholesky(covariances)):
            drawn[states == state] = means[state] + drawn[states == state] @ root.T
        return list(drawn.T)

    def centres(self, params: Params) -> Floats:
        return params[self.keys["mean"]][:, 0]

    def levels(self, values: Floats, params: Params, uniforms: Floats) -> Floats:
        means, covariances = (params[key] for key in self.keys.values())
        return ndtr((values[0] - means[:, :1]) / np.sqrt(covariances[:, 0, :1]))

    def collapsed(self, params: Params, fixed: Mapping[str, Bools]) -> list[str]:
        means, covariances = (params[key] for key in self.keys.values())
        block, floor, notes = self.block(params, fixed), self.learnt["floor"], []
        for state in np.flatnonzero(block.on_guard(covariances) & block.free_covariance):
            widths = np.sqrt(covariances[state].diagonal()) / floor
            narrow = np.flatnonzero(widths < 2)
            notes += [
                f"the mark {self.columns[c]!r} at the value "
                f"{round_to_spread(means[state, c], floor[c])} in state {state}"
                for c in narrow
            ] or [f"the marks {self.column!r}, which lie on a line or plane in state {state}"]
        return notes


class MultivariateNormalBlock:
    """The free means, then the lower triangle of L for each free covariance.

    L is in the guard's units, and its diagonal is the sinh of its coordinates. The other
    coordinates count the columns' standard deviations.
    """

    def __init__(
        self, mark: MultivariateNormalMark, fixed: Mapping[str, Bools], n_states: int
    ) -> None:
        self.totals_key, self.floor = mark.totals_key, mark.learnt["floor"]
        self.mean, self.covariance = mark.keys.values()
        width = len(mark.columns)
        self.unit, self.identity = np.outer(self.floor, self.floor), np.eye(width)
        self.free_mean = ~fixed.get(self.mean, np.zeros((n_states, width), bool))
        held = fixed.get(self.covariance, np.zeros((n_states, width, width), bool))
        self.free_covariance = ~np.asarray(held.any(axis=(1, 2)))
        if not held[~self.free_covariance].all():
            raise ValueError(
                f"fixed can hold a state's {self.covariance!r} only as a whole. Give a mask with "
                "one entry for each state."
            )
        self.rows, self.columns = np.tril_indices(width)
        self.diagonal = self.rows == self.columns
        self.n_means = int(self.free_mean.sum())
        self.size = self.n_means + int(self.free_covariance.sum()) * len(self.rows)
        self.n_parameters = self.size
        spread = mark.learnt["spread"]
        root_units = np.where(self.diagonal, 1.0, (spread / self.floor)[self.rows])
        self.units = np.concatenate([
            np.tile(spread, (n_states, 1))[self.free_mean],
            np.tile(root_units, self.free_covariance.sum()),
        ])  # fmt: skip

    def pack(self, params: Params) -> Floats:
        excess, directions = np.linalg.eigh(
            params[self.covariance][self.free_covariance] / self.unit
        )
        # A start beyond the guard goes a little inside, where it has a slope.
        excess = np.where(excess < 1 - 1e-6, 0.2, np.maximum(excess - 1, 0))
        # This is a Cholesky factor that also exists on the guard, where LLᵀ is singular.
        upper: Any = np.linalg.qr((directions * np.sqrt(excess)[:, None]).mT, mode="r")
        roots = upper.mT
        roots *= np.where(np.diagonal(roots, axis1=1, axis2=2) < 0, -1, 1)[:, None]
        entries = roots[:, self.rows, self.columns]
        entries[:, self.diagonal] = np.arcsinh(entries[:, self.diagonal])
        return np.concatenate([params[self.mean][self.free_mean], entries.ravel()]) / self.units

    def unpack(self, coordinates: Floats, params: Params) -> None:
        means, covariances = params[self.mean].copy(), params[self.covariance].copy()
        means[self.free_mean] = (coordinates * self.units)[: self.n_means]
        roots = self._roots(coordinates)
        covariances[self.free_covariance] = (self.identity + roots @ roots.mT) * self.unit
        params[self.mean], params[self.covariance] = means, covariances

    def slope(self, coordinates: Floats, params: Params, totals: Totals) -> tuple[Floats, Floats]:
        weight, first, second = self._sums(totals)
        precision = np.linalg.inv(params[self.covariance] / self.unit)
        by_mean = np.einsum("sab,sb->sa", precision, first) / self.floor
        information = (weight + 1e-3)[:, None] * np.diagonal(precision, axis1=1, axis2=2)
        pull = precision @ second @ precision - weight[:, None, None] * precision

        free, roots = self.free_covariance, self._roots(coordinates)
        entries = roots[:, self.rows, self.columns]
        stretch = np.where(self.diagonal, np.hypot(1, entries), 1.0)
        by_root = (pull[free] @ roots)[:, self.rows, self.columns] * stretch
        leverage = np.einsum("sab,sac,scb->sb", roots, precision[free], roots) + 1e-3
        curvature = (
            information[free][:, self.rows] * leverage[:, self.columns] * (1 + self.diagonal)
        )
        curvature += abs(pull[free][:, self.rows, self.rows])
        gradient = np.append(by_mean[self.free_mean], by_root)
        curvature = np.append((information / self.floor**2)[self.free_mean], curvature * stretch**2)
        return gradient * self.units, curvature * self.units**2

    def maximize(self, params: Params, totals: Totals, updated: Params) -> None:
        means, covariances = params[self.mean].copy(), params[self.covariance].copy()
        for state, (weight, first, second) in enumerate(zip(*self._sums(totals), strict=True)):
            if weight < 1e-100:
                continue
            old, first, free = covariances[state] / self.unit, first / weight, self.free_mean[state]
            shift = first.copy()
            if not free.all():
                shift -= old[:, ~free] @ np.linalg.solve(old[np.ix_(~free, ~free)], first[~free])
                shift[~free] = 0.0
            means[state] += shift * self.floor
            if self.free_covariance[state]:
                new = (
                    second / weight
                    - np.outer(first, first)
                    + np.outer(first - shift, first - shift)
                )
                variances, directions = np.linalg.eigh(new)
                root = directions * np.sqrt(np.maximum(variances, 1.0))
                covariances[state] = root @ root.T * self.unit
        updated[self.mean], updated[self.covariance] = means, covariances

    def on_guard(self, covariances: Floats) -> Bools:
        return np.linalg.eigvalsh(covariances / self.unit)[:, 0] < (1 + NEAR_GUARD) ** 2

    def on_boundary(self, params: Params, totals: Totals) -> Bools:
        guarded = self.on_guard(params[self.covariance])[self.free_covariance]
        return np.concatenate([np.zeros(self.n_means, bool), np.repeat(guarded, len(self.rows))])

    def estimates(self, params: Params) -> list[Estimate]:
        means, covariances = params[self.mean], params[self.covariance]
        return [
            Estimate(f"{self.mean}[{state}, {column}]", float(means[state, column]))
            for state, column in np.argwhere(self.free_mean)
        ] + [
            Estimate(
                f"{self.covariance}[{state}, {row}, {column}]",
                float(covariances[state, row, column]),
                0.0 if row == column else -np.inf,
            )
            for state in np.flatnonzero(self.free_covariance)
            for row, column in zip(self.rows, self.columns, strict=True)
        ]

    def _roots(self, coordinates: Floats) -> Floats:
        entries = (coordinates * self.units)[self.n_means :].reshape(-1, len(self.rows))
        entries[:, self.diagonal] = np.sinh(np.clip(entries[:, self.diagonal], -100, 100))
        roots = np.zeros((len(entries), *self.unit.shape))
        roots[:, self.rows, self.columns] = entries
        return roots

    def _sums(self, totals: Totals) -> tuple[Floats, Floats, Floats]:
        """Return each state's weight, and its sums of r and rrᵀ in the guard's units."""
        sums = np.moveaxis(totals[self.totals_key], -1, 0)
        return sums[:, 0, 0], sums[:, 0, 1:] / self.floor, sums[:, 1:, 1:] / self.unit
