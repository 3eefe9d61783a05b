"""Catalytic models of real surveys, beside maximum likelihood.

Usage: python -m benchmarks.bayes_waning FOLDER
FOLDER holds trachoma_pgp3.csv (CC0) and evd68_england.csv (Pons-Salort et al. 2023, eLife 12).
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import pmcstatus as pcs
from benchmarks.bayes_refit import refit
from benchmarks.scoring import print_header, print_row

WIDE = (0.005, 2.0)
# 95% profile limits of the same likelihoods, from R. That of EV-D68 has 90% protected at birth.
PROFILE_LIMITS = {
    "leptospirosis": {"force_of_infection": (0.02246, 0.05015), "waning_rate": (0.07785, 0.1933)},
    "Anie": {"force_of_infection": (0.006712, 0.01317), "waning_rate": (0, 0.1245)},
    "Keran": {"force_of_infection": (0.004129, 0.01232), "waning_rate": (0, 0.28)},
    "Manono": {"force_of_infection": (0.07913, 0.1354), "waning_rate": (0.03664, 0.2123)},
    "Nyemba": {"force_of_infection": (0.006759, 0.01656), "waning_rate": (0, 0.2402)},
    "EV-D68": {"force_of_infection": (0.09938, 0.1181), "maternal_rate": (1.35, 2.937)},
}


def surveys(folder: Path) -> dict[str, tuple[pcs.CurrentStatusData, dict[str, Any]]]:
    """Return each survey with the arguments of its model."""
    found = {"leptospirosis": pcs.datasets.load("leptospirosis")}
    found |= pcs.read(
        folder / "trachoma_pgp3.csv", time="age", status="positive", total="total", completed=False
    ).split("district")
    rows = pd.read_csv(folder / "evd68_england.csv").query(
        "age < 41 and not (year == 2017 and age < 1) and not (year == 2016 and age >= 1)"
    )
    infants_too = pcs.CurrentStatusData(rows["age"], rows["positive_64"], rows["total"])
    maternal = {"maternal": (0.3, 20)}
    return {name: (data, {"waning": WIDE}) for name, data in found.items()} | {
        "EV-D68": (infants_too, maternal | {"maternal_share": 0.9}),
        "EV-D68, share free": (infants_too, maternal),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    print_header("Survey", "Parameter", "Median (95%)", "Profile limits", "Divergences, R-hat, ESS")
    for name, (data, rates) in surveys(parser.parse_args().folder).items():
        posterior = refit(pcs.pymc_model(data, "constant", **rates))["posterior"]
        checks = "{divergences}, {max_rhat:.3f}, {min_ess:.0f}".format(**posterior.attrs)
        for parameter, limits in PROFILE_LIMITS[name.split(",")[0]].items():
            found = posterior[parameter].quantile([0.5, 0.025, 0.975]).values
            print_row(
                f"{name} (n = {data.n:,})",
                f"`{parameter}`",
                "{:.3g} ({:.3g} to {:.3g})".format(*found),
                "{:.3g} to {:.3g}".format(*limits),
                checks,
            )


if __name__ == "__main__":
    main()
