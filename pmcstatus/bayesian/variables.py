"""A model's unknowns as variables of the current PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmcstatus.base.types import Floats
from pmcstatus.bayesian.dates import DateTransform, date_grids
from pmcstatus.bayesian.distributions import LogNormal, Scaled
from pmcstatus.bayesian.namespace import TENSORS
from pmcstatus.bayesian.pilot import PilotFit
from pmcstatus.bayesian.record import UNSHIFTED, own_dim
from pmcstatus.bayesian.whitening import Pilot, whitened_normal
from pmcstatus.model.curves import Subject
from pmcstatus.model.families import Spline
from pmcstatus.model.parameters import Date, Positive, Probability
from pmcstatus.model.patterns import Patterns
from pmcstatus.model.unknowns import Unknown, typical_rate
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.spline.basis import areas_and_centres


class Variables:
    """Each unknown with its prior. A pilot fit guides the sampler, and changes no posterior.

    Attributes
    ----------
    values, linked : dict
        The unknowns as the likelihood sees them, and those that a design may shift, as links.
    inner_layers : dict
        Maps a variable's name to the positions in it that the prior's top level governs.
    """

    def __init__(self, pilot: PilotFit, group_dim: str | None = None) -> None:
        problem, model = pilot.problem, pilot.problem.model
        self.problem, self.pilot, self.guide = problem, pilot, pilot.guide
        self.values: dict[str, Any] = {}
        self.linked: dict[str, Any] = {}
        self.inner_layers: dict[str, Any] = {}
        self._prefix = "" if problem.data.design is None else UNSHIFTED
        self._group_dims = []
        self._date: DateTransform | None = None
        # For the dates' steps: a variable's name, and the map from a term to the sampler's value.
        self._as_sampled: dict[str, tuple[str, float, float]] = {}
        if (by := model.by) is not None:
            labels = [str(label) for label in by["levels"]] if group_dim else by["levels"]
            self._group_dims = [group_dim or by["column"]]
            pm.modelcontext(None).add_coord(self._group_dims[0], labels)
        for each in problem.unknowns:
            self._add(each)
        for each in problem.unknowns:
            if each.terms is not None:
                self.values[each.name] = self.named(each, self.linked[each.name], self._prefix)
        if self._date is not None:
            self._date.grids = date_grids(self.guide.coordinates, *pilot.found, self._as_sampled)

    def named(self, unknown: Unknown, linked: Any, prefix: str = "") -> Any:
        """Add an unknown's value to the model under its name, given its link."""
        value, dims = unknown.parameter.value(TENSORS, linked), self._dims(unknown)
        if unknown.terms is not None:
            value = unknown.terms.unit * value
            if self.pilot.weights_follow_waning:
                share, rate = (
                    self._share_against_waning(),
                    typical_rate(self.problem.model, "waning"),
                )
                value *= 1 - share + share / rate * self.values["waning_rate"]
            value = value.reshape((self.problem.model.n_groups, -1)) if self._group_dims else value
        return pm.Deterministic(prefix + unknown.name, value, dims=dims or None)

    def _dims(self, unknown: Unknown) -> list[str]:
        dims = self._group_dims if unknown.grouped else []
        if unknown.terms is not None:
            return [
                *dims,
                own_dim(unknown.name.removesuffix("_weights"), "basis", range(unknown.size)),
            ]
        return ["covariate"] if unknown.name == "coefficient" else dims

    def _add(self, unknown: Unknown) -> None:
        parameter, model, name = unknown.parameter, self.problem.model, unknown.name
        prior, dims = (unknown.mean, unknown.sd), self._dims(unknown) or None
        if unknown.terms is not None:
            self.linked[name] = self._add_terms(unknown)
        elif name in Assay._fields:  # Validation counts are the likelihood of a uniform prior.
            correct, tested = model.options[name]
            self.values[name] = pm.Beta(name, 1 + correct, 1 + tested - correct)
        elif isinstance(parameter, Date):
            assert model.calendar is not None
            bounds = self._date = DateTransform(model.calendar.first, model.calendar.last)
            years = {"lower": bounds.first, "upper": bounds.last, "default_transform": bounds}
            self.values[name] = pm.TruncatedNormal(name, *prior, **years, dims=dims)
        elif isinstance(parameter, Probability):
            # PyMC gives its LogitNormal no transform, so the sampler would leave (0, 1).
            logit = f"{self._prefix}{name.split('_')[0]}_logit"
            self.linked[name] = pm.Normal(logit, *prior, dims=dims)
            self.values[name] = self.named(unknown, self.linked[name], self._prefix)
        elif isinstance(parameter, Positive):
            self.values[name] = LogNormal(self._prefix + name, *prior, dims=dims)
            self.linked[name] = pt.log(self.values[name])
        else:
            scaled = Scaled() if parameter.time_power else None
            variable = pm.Normal(self._prefix + name, *prior, dims=dims, default_transform=scaled)
            self.values[name] = self.linked[name] = variable
        if unknown.terms is None and not isinstance(parameter, Date):
            sampled = pm.modelcontext(None).free_RVs[-1].name
            line = (
                (0, unknown.unit / unknown.sd / Scaled.SHARE)
                if parameter.time_power
                else (unknown.mean, 1)
            )
            self._as_sampled[name] = sampled, *line

    def _add_terms(self, unknown: Unknown) -> Any:
        """Add a spline's standard deviations and normal terms, and return its weights' links."""
        terms, (fit, _), coordinates = unknown.terms, self.pilot.found, self.guide.coordinates
        assert terms is not None
        label, own = unknown.name.removesuffix("_weights"), coordinates.term[unknown.name]
        names, sigma = np.array(["", *(name for name, _ in unknown.sd_priors)]), 1
        for name, prior in dict(unknown.sd_priors).items():
            members = (terms.block[:, None] == np.flatnonzero(names == name)).astype(float)
            if members.shape[1] > 1:
                sigma += pt.dot(members, pm.LogNormal(name, *prior, dims=self._group_dims) - 1)
            else:
                sigma += members[:, 0] * (pm.LogNormal(name, *prior) - 1)
        places = np.ravel(coordinates.place[unknown.name])
        information = self.pilot.likelihood(coordinates.point(fit.terms)).information
        pilot = Pilot(fit.terms[own], fit.precision[own], information[np.ix_(places, places)])
        dim = own_dim(label, "term", terms.labels)
        values = whitened_normal(f"{label}_terms", sigma, unknown, pilot, dim)
        self.inner_layers[values.name] = np.flatnonzero(terms.block > 0).tolist()
        # Constants, so that a model built again predicts from the saved weights as they are.
        return terms.offset + pt.dot(terms.design, values)

    def _share_against_waning(self) -> Floats:
        """Return the share of each weight that only makes up for waning, at the pilot.

        That is a part r P / S of the force of infection. Were it not to grow with r, the weights'
        prior would pose as evidence about r.
        """
        model, coordinates = self.guide.model, self.guide.coordinates
        assert isinstance(model.family, Spline)
        areas, centres = areas_and_centres(np.array(model.family.knots))
        center = np.array(model.covariates.center if model.covariates else ())
        patterns, shares = Patterns(center[None], np.ones(1)), []
        for group in range(model.n_groups):
            values = coordinates.values(group, coordinates.point(self.pilot.found[0].terms))
            subject = Subject(model, values, patterns, 0.0, self.guide.rough.end)
            free = np.exp(-subject.seropositive(centres))
            infected = np.maximum(1 - free - subject.protected(centres), 0)
            made_up = model.options["waning"] * infected / free * areas
            shares += [0, *np.minimum(made_up / values["spline_weights"][1:], 1)]
        return np.array(shares)
