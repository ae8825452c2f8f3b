"""Check claims about a scheme on a model. Exit with 1 if one fails or cannot be decided."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from epigen.api.model import load
from epigen.cli.arguments import declare_budget, declare_model, declare_scheme, settings
from epigen.testing import check_order, check_stability, check_verdict, own_values


def _orders(text: str) -> int | dict[str, int]:
    if "=" not in text:
        return int(text)
    return {name.strip(): int(order) for name, order in (part.split("=") for part in text.split(","))}


def declare(parser: ArgumentParser) -> None:
    declare_model(parser)
    declare_scheme(parser, None)
    declare_budget(parser)
    parser.add_argument(
        "--order",
        type=_orders,
        help="the order claimed, on a grid also like t=2,z=2; without it, the derived order must be observed",
    )
    parser.add_argument("--derived-only", action="store_true", help="do not compile the scheme to observe its order")
    parser.add_argument("--positive", action="store_true", help="claim that no step or event makes a state negative")
    parser.add_argument("--conservative", action="store_true", help="claim that every step keeps the model's totals")
    parser.add_argument("--equilibria", action="store_true", help="claim that the model's equilibria are fixed points")
    parser.add_argument("--stable", action="store_true", help="claim that stable equilibria stay so for every step")
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


def run(options: Namespace) -> int:
    model = load(options.model)
    scheme, values = model.scheme(options.scheme, options.budget), settings(options, model.system)
    scheme.check_names(values)
    claims = {"positive": scheme.positive, "conservative": scheme.conservative, "equilibria": scheme.keeps_equilibria}
    own = own_values(scheme, values)
    findings = [check_verdict(name, decide(values=own)) for name, decide in claims.items() if getattr(options, name)]
    if options.stable:
        findings.append(check_stability(model, scheme, own))
    if options.order is not None or not findings:
        findings.insert(0, check_order(scheme, options.order, values, observe=not options.derived_only))
    passed = all(finding.holds for finding in findings)
    if options.json:
        claimed = {finding.claim: asdict(finding) for finding in findings}
        print(json.dumps({"model": model.name, "scheme": scheme.name, "passed": passed, "claims": claimed}, indent=1))
    else:
        print(*(f"{'ok' if f.holds else 'FAILED'}: {f.claim}. {f.explanation}" for f in findings), sep="\n")
    return 0 if passed else 1
