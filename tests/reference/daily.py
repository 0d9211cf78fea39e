"""A time-stratified study the slow way: lags from a dict of days, and a Poisson model with a term for each stratum."""

import datetime

import numpy as np


class Series:
    """Rows with a city, a date, the count y, and the covariates x and u."""

    def __init__(self, frame):
        self.days = list(zip(frame.city, frame.date.dt.date, strict=True))
        self.x, self.u, self.y = (frame[name].to_numpy(float) for name in "xuy")

    def lag(self, values, k):
        by_day = dict(zip(self.days, values, strict=True))
        return np.array([by_day.get((city, day - datetime.timedelta(k)), np.nan) for city, day in self.days])

    def mean(self, values, lags):
        return np.mean([self.lag(values, k) for k in lags], 0)

    def indicators(self, parts):
        """Rows by the combinations of these parts."""
        known = [{"city": c, "year": d.year, "month": d.month, "weekday": d.weekday()} for c, d in self.days]
        keys = [tuple(row[part] for part in parts) for row in known]
        return np.array([[key == level for level in sorted(set(keys))] for key in keys], float)


def natural(x, knots):
    """Truncated cubes, combined so that they are straight beyond the outer knots."""

    def cubes(knot):
        return (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (knots[-1] - knot)

    return [x, *(cubes(knot) - cubes(knots[-2]) for knot in knots[:-2])]


def splines(columns, df, bounds=None, knots_from=None):
    """A spline of each column, with knots at quantiles of all its known values; and the same functions of one value."""

    def knots_of(x):
        low, high = bounds or (np.nanmin(x), np.nanmax(x))
        return [low, *np.quantile(x[(x >= low) & (x <= high)], np.arange(1, df) / df), high]

    knots = [knots_of(x if knots_from is None else knots_from) for x in columns]

    def functions(values):
        return [function for x, own in zip(values, knots, strict=True) for function in natural(x, own)]

    return functions(columns), lambda value: functions([value] * len(columns))


class Regression:
    def __init__(self, series, matrix, offset):
        complete, member = ~np.isnan(matrix).any(1), series.indicators(["city", "year", "month", "weekday"])
        member = member[:, (series.y * complete) @ member > 0]
        self.series, self.kept, self.terms = series, complete & member.any(1), matrix.shape[1]
        self.member, self.y, self.offset = member[self.kept], series.y[self.kept], offset[self.kept]
        self.x = x = np.c_[matrix[self.kept], self.member]
        mean = self.y + 0.5
        for _ in range(30):
            self.inverse = np.linalg.inv(x.T * mean @ x)
            coefficients = self.inverse @ x.T @ (mean * (np.log(mean) - self.offset) + self.y - mean)
            mean = np.exp(x @ coefficients + self.offset)
        self.beta, self.mean = coefficients[: self.terms], mean
        self.residuals = (self.y - mean) / np.sqrt(mean)
        self.dispersion = self.residuals @ self.residuals / (x.shape[0] - x.shape[1])
        self.log_likelihood = self.y @ np.log(mean / (self.member @ (mean @ self.member)))

    def covariance(self, variance, cluster):
        whole = self.inverse * (self.dispersion if variance == "overdispersed" else 1)
        if variance == "sandwich":
            scores = self.series.indicators(cluster)[self.kept].T @ (self.x * (self.y - self.mean)[:, None])
            whole = whole @ scores.T @ scores @ whole
        return whole[: self.terms, : self.terms]
