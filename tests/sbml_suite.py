"""Cases of the SBML Test Suite."""

import re
import warnings

import libsbml
import numpy as np

import epigen


def check(path):
    """Assert that a case meets its expected results within its own tolerances."""
    stem = path.parent / path.name[:5]
    settings = dict(re.findall(r"(\w+): *(.*)", stem.with_name(f"{stem.name}-settings.txt").read_text()))
    names, amounts, concentrations = (
        re.findall(r"\w+", settings[key]) for key in ("variables", "amount", "concentration")
    )
    model = epigen.load(path)
    expected = np.loadtxt(f"{stem}-results.csv", delimiter=",", skiprows=1, ndmin=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is negative", epigen.EpigenWarning)
        run = model.simulate(expected[:, 0])
    document = libsbml.readSBML(str(path))
    for name, column in zip(names, expected.T[1:]):
        values, species = run[name], document.getModel().getSpecies(name)
        room = species and document.getModel().getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble()
        if species and room != 0 and name in (concentrations if species.getHasOnlySubstanceUnits() else amounts):
            values = values * run[species.getCompartment()] ** (-1 if name in concentrations else 1)
        np.testing.assert_allclose(
            values, column, float(settings["relative"]), float(settings["absolute"]), err_msg=name
        )
