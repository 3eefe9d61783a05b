"""The families of curves, one a file."""

from pmcstatus.model.families.base import Family
from pmcstatus.model.families.constant import Constant
from pmcstatus.model.families.farrington import Farrington
from pmcstatus.model.families.gompertz import Gompertz
from pmcstatus.model.families.logistic import Logistic
from pmcstatus.model.families.loglogistic import LogLogistic
from pmcstatus.model.families.lognormal import LogNormal
from pmcstatus.model.families.normal import Normal
from pmcstatus.model.families.piecewise import Piecewise
from pmcstatus.model.families.spline import Spline
from pmcstatus.model.families.weibull import Weibull

FAMILIES: dict[str, type[Family]] = {
    "spline": Spline,
    "constant": Constant,
    "piecewise": Piecewise,
    "weibull": Weibull,
    "gompertz": Gompertz,
    "farrington": Farrington,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
    "logistic": Logistic,
    "normal": Normal,
}
