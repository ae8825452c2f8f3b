"""The numbers, the functions and the XML of SBML files."""

import math
import warnings

import libsbml
import mpmath
import numpy as np
import pytest
from sbml_files import event, sbml

import epigen
from epigen.algebra.arrays import ArrayScope

NEAR_1 = [1 + 2**-52, 1 + 1e-8, 1.001]
ABOVE_1 = [*NEAR_1, 1.5, 30, 1e8, 1e20, 1e200, 8e307]
BELOW_1 = [1e-300, 1e-20, 1.3e-16, 3e-16, 1e-8, 1e-3, 0.3, 0.9, 1 - 1e-8, 1 - 2**-53]


def signed(*values):
    return [sign * x for x in values for sign in (1, -1)]


#: Each function's arguments, and the same function in mpmath.
FUNCTIONS = {
    "arcsinh(x)": ([0, *signed(*BELOW_1, 1, *ABOVE_1)], mpmath.asinh),
    "arccsch(x)": (signed(*BELOW_1, 1, *ABOVE_1), mpmath.acsch),
    "arctanh(x)": ([0, *signed(*BELOW_1)], mpmath.atanh),
    "arccoth(x)": (signed(*ABOVE_1[:-1]), mpmath.acoth),
    "arccosh(x)": ([1, *ABOVE_1], mpmath.acosh),
    "arcsech(x)": ([1, *BELOW_1], mpmath.asech),
    "arcsec(x)": (signed(1, *ABOVE_1), mpmath.asec),
    "arccsc(x)": (signed(1, *ABOVE_1[:-1]), mpmath.acsc),
    "arccot(x)": (signed(*BELOW_1, *ABOVE_1[:-1]), mpmath.acot),
    "sec(x)": (signed(1e-20, math.pi / 2, 1e20), mpmath.sec),
    "csc(x)": (signed(1e-20, math.pi, 1e20), mpmath.csc),
    "cot(x)": (signed(1e-20, math.pi / 2, 1e20), mpmath.cot),
    "sech(x)": (signed(1e-20, 700), mpmath.sech),
    "csch(x)": (signed(1e-20, 700), mpmath.csch),
    "coth(x)": (signed(1e-20, 700, 1e20), mpmath.coth),
    "log10(x)": ([1e-300, *ABOVE_1], mpmath.log10),
    "root(3, x)": ([0, *signed(8, 0.1, 1e6)], lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x))),
    "rem(x, 7)": (signed(3, 49, 1e15), lambda x: math.fmod(x, 7)),
    "factorial(x)": ([0, 1, 5, 29, 30, 100, 170], mpmath.factorial),
}
ROUNDING = 2e-15


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (path := tmp_path / "model.xml").write_text(text, encoding="utf-8")
        return epigen.load(path)

    return from_text


def exactly(function, arguments):
    with mpmath.workprec(2200):
        return [float(function(mpmath.mpf(x))) for x in arguments]


def quiet(run, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not a finite number at some", epigen.EpigenWarning)
        return run(*arguments, **options)


def test_each_function_is_right_to_rounding_in_a_run(read):
    rules = {f"y{k}": formula.replace("(x", f"(x{k}").replace(" x", f" x{k}") for k, formula in enumerate(FUNCTIONS)}
    model = read(sbml({f"x{k}": 1 for k in range(len(rules))}, rules=rules))
    arguments = [np.resize(np.array(values, float), 64) for values, _ in FUNCTIONS.values()]
    runs = model.sweep([0], {f"x{k}": x for k, x in enumerate(arguments)}, scheme="euler", dt=1)
    for k, (formula, (_, function)) in enumerate(FUNCTIONS.items()):
        np.testing.assert_allclose(runs[f"y{k}"][:, 0], exactly(function, arguments[k]), ROUNDING, err_msg=formula)


@pytest.mark.parametrize("formula", FUNCTIONS)
def test_each_function_of_a_number_is_right_to_rounding(formula, read):
    values, function = FUNCTIONS[formula]
    # libsbml writes 15 digits, and a short decimal is far from its double where a function is steep.
    values = [x for x in values if float(f"{x:.15g}") == x and not 0 < abs(abs(x) - 1) < 0.01]
    rules = {f"y{k}": formula.replace("x", repr(x)) for k, x in enumerate(values)}
    found = read(sbml({}, rules=rules)).defaults
    np.testing.assert_allclose([found[y] for y in rules], exactly(function, values), ROUNDING)


@pytest.mark.parametrize(
    ("formula", "x", "expected"),
    [
        *(("factorial(x)", x, y) for x, y in [(2.5, math.nan), (-1, math.nan), (171, math.inf), (0.1 * 30, 6)]),
        ("rem(x, 3)", 1e20, math.nan),
        ("arccosh(x)", -2, math.nan),
        ("arctanh(x)", -1, -math.inf),
    ],
)
def test_a_function_outside_its_range_gives_no_number(formula, x, expected, read):
    model = read(sbml({"x": 1}, rules={"y": formula}))
    found = ArrayScope({model.symbols["x"]: np.float64(x)})(model.system.expansions[model.symbols["y"]])
    np.testing.assert_equal(float(found), expected)


def test_a_state_named_like_a_function_leaves_the_function_alone(read):
    model = read(sbml({"exp": 1}, {"exp": "exp(time)"}))
    assert str(model.equations["exp"]) == "exp(t)"


def test_values_that_are_not_finite(read):
    values = {"x": 1, "K": math.inf, "low": -math.inf, "none": math.nan, "huge": 1.5e308, "off": math.inf, "k": 1}
    starts = {"ratio": "1/0", "small": "exp(-INF)", "undefined": "INF - INF"}
    events = [event("time >= 1", {"off": "time + 1"}), event("time >= off", {"k": 0, "off": "INF"})]
    rates = {"x": "piecewise(k*x*(1 - x/K), x > low && x < huge, NaN)"}
    run = quiet(read(sbml(values, rates, starts=starts, events=events)).simulate, [0, 1.5, 3])
    np.testing.assert_allclose(run["x"], np.exp([0, 1.5, 2]), 1e-8)
    np.testing.assert_equal(run["off"], [math.inf, 2, math.inf])
    found = [run[x][-1] for x in ("K", "low", "none", "huge", "ratio", "small", "undefined")]
    np.testing.assert_equal(found, [math.inf, -math.inf, math.nan, 1.5e308, math.inf, 0, math.nan])


def test_a_nan_on_which_a_state_depends_must_be_given(read):
    model = read(sbml({"x": math.nan, "k": math.nan}, {"x": "-k*x"}))
    assert (model.parameters, model.defaults, model.system.initial) == (("k",), {}, {})


LEVEL_2 = """<?xml version="1.0"
  encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfCompartments><compartment id="cell" size="2"/><compartment id="spare" size="0.1234567890123456"/>
</listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true"/></listOfSpecies>
<listOfParameters><parameter id="unused" value="-7"/></listOfParameters>
<listOfReactions><reaction id="r"><listOfReactants><speciesReference species="A"><stoichiometryMath>
<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math></stoichiometryMath></speciesReference></listOfReactants>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>A</ci></math></kineticLaw></reaction></listOfReactions>
</model></sbml>"""


@pytest.mark.parametrize(
    ("number", "value"),
    [
        ('<cn type="rational">1<sep/>2</cn>', 0.5),
        ('<cn type="rational">-7<sep/>3</cn>', -7 / 3),
        ('<cn type="e-notation">0.000012345678901234567<sep/>5</cn>', 1.2345678901234567),
        ("<apply><divide/><cn>1</cn><cn>4</cn></apply>", 0.25),
    ],
)
def test_a_stoichiometry_that_is_a_formula(number, value, read):
    model = read(LEVEL_2.format(number))
    assert float(model.equations["A"] / model.symbols["A"]) == -value


def test_what_no_formula_uses_is_an_output(read):
    run = read(LEVEL_2.format("<cn>1</cn>")).simulate([0, 1], scheme="euler", dt=1)
    assert [run[x].tolist() for x in ("cell", "spare", "unused")] == [[2, 2], [0.1234567890123456] * 2, [-7, -7]]


def test_lines_keep_their_numbers_after_a_long_declaration(read):
    with pytest.raises(epigen.ModelError, match="model.xml:7:"):
        read(LEVEL_2.format("<cn>1</cn>").replace('value="-7"', 'value="seven"'))


def with_package(package, required, content=""):
    uri = package if ":" in package else f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    text = sbml({"x": 1}, {"x": "-x"}).replace("<sbml ", f'<sbml xmlns:p="{uri}" p:required="{required}" ')
    return text.replace("</model>", f"{content}</model>")


@pytest.mark.parametrize("package", ["fbc", "distrib", "comp", "layout", "unheard", "http://example.org/mine"])
def test_a_package_that_is_not_required_is_passed_over(package, read):
    assert str(read(with_package(package, "false")).equations["x"]) == "-x"


@pytest.mark.parametrize(
    ("package", "required", "content"),
    [
        ("qual", "true", ""),
        ("http://example.org/mine", "true", ""),
        ("comp", "false", '<p:listOfSubmodels><p:submodel p:id="a" p:modelRef="b"/></p:listOfSubmodels>'),
    ],
)
def test_a_package_that_changes_the_mathematics_is_refused(package, required, content, read):
    with pytest.raises(epigen.ModelError, match=f'the package "{package}" is not supported'):
        read(with_package(package, required, content))


def test_every_number_is_exported_with_all_its_digits(tmp_path):
    a, b, c, d, e = 0.1 + 0.2, 1 / 7, 1.2345678901234567e-300, 123456789012345.67, 2 / 3
    epigen.Model(f"{e} X -> : k*X*{c}; k = {a}; X(0) = {b}; when X > {d}: k = 1").save(tmp_path / "digits.xml")
    model = (document := libsbml.readSBML(str(tmp_path / "digits.xml"))).getModel()
    reaction = model.getReaction(0)
    assert document.getNumErrors() == 0
    assert (a, b, c, d, e) == (
        model.getParameter("k").getValue(),
        model.getSpecies("X").getInitialAmount(),
        reaction.getKineticLaw().getMath().getChild(0).getChild(0).getValue(),
        model.getEvent(0).getTrigger().getMath().getChild(1).getValue(),
        reaction.getReactant(0).getStoichiometry(),
    )
